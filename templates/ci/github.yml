# Releases the firmware when a tag such as v1.4.0 is pushed. The other settings are in ocpp-fw.yaml.
# Any warning fails the job, so that file needs production certificates, a public server and your own targets.
#
# Set these in the repository's settings:
#   variable OCPP_FW_PACKAGE        where npm gets ocpp-fw: a tarball, or a git URL that ends in #COMMIT
#   secret   FIRMWARE_SIGNING_KEY   the signing key, as PEM
#   secrets  OCPP_FW_KEY_PASSPHRASE, OCPP_FW_PASSWORD and OCPP_FW_TOKEN, where the key or the upload needs one
name: Firmware release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  release:
    runs-on: ubuntu-latest
    env:
      FIRMWARE_IMAGE: build/firmware.bin
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false

      # Build or download the image here.

      - uses: actions/setup-node@v6
        with:
          node-version: 24

      - name: Install ocpp-fw
        env:
          OCPP_FW_PACKAGE: ${{ vars.OCPP_FW_PACKAGE }}
        run: |
          npm install --no-audit --prefix "$RUNNER_TEMP/ocpp-fw" "${OCPP_FW_PACKAGE:?set it to a tarball or a git URL}"
          echo "$RUNNER_TEMP/ocpp-fw/node_modules/.bin" >> "$GITHUB_PATH"

      - name: Sign, publish and verify
        env:
          OCPP_FW_KEY: env:FIRMWARE_SIGNING_KEY
          FIRMWARE_SIGNING_KEY: ${{ secrets.FIRMWARE_SIGNING_KEY }}
          OCPP_FW_KEY_PASSPHRASE: ${{ secrets.OCPP_FW_KEY_PASSPHRASE }}
          OCPP_FW_PASSWORD: ${{ secrets.OCPP_FW_PASSWORD }}
          OCPP_FW_TOKEN: ${{ secrets.OCPP_FW_TOKEN }}
        run: >-
          ocpp-fw release "$FIRMWARE_IMAGE" --fw-version "${GITHUB_REF_NAME#v}" --strict
          --out release --report release/report.html --report release/report.md

      - name: Show the verdict
        if: ${{ !cancelled() }}
        run: if [ -f release/report.md ]; then cat release/report.md >> "$GITHUB_STEP_SUMMARY"; fi

      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: firmware-release
          path: release/
