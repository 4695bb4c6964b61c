# Releases the firmware when a tag such as v1.4.0 is pushed. The other settings are in ocpp-fw.yaml.
# Any warning fails the job, so that file needs production certificates, a public server and your own targets.
#
# Set these as CI/CD variables, protect the secret ones, and protect the tags v*:
#   OCPP_FW_PACKAGE        where npm gets ocpp-fw: a tarball, or a git URL that ends in #COMMIT
#   FIRMWARE_SIGNING_KEY   the signing key as PEM; to have it masked, only its base64 lines, joined into one
#   OCPP_FW_KEY_PASSPHRASE, OCPP_FW_PASSWORD and OCPP_FW_TOKEN, where the key or the upload needs one
firmware-release:
  stage: deploy
  image: node:24
  rules:
    - if: $CI_COMMIT_TAG =~ /^v/
  variables:
    # An artifact of an earlier stage, or a file that you build in the script below.
    FIRMWARE_IMAGE: build/firmware.bin
    OCPP_FW_KEY: env:FIRMWARE_SIGNING_KEY
  script:
    - tools="$(mktemp -d)"
    - npm install --no-audit --prefix "$tools" "${OCPP_FW_PACKAGE:?set it to a tarball or a git URL}"
    - export PATH="$tools/node_modules/.bin:$PATH"
    - >-
      ocpp-fw release "$FIRMWARE_IMAGE" --fw-version "${CI_COMMIT_TAG#v}" --strict
      --out release --report release/report.html --report release/report.xml
  artifacts:
    when: always
    paths:
      - release/
    reports:
      junit: release/report.xml
