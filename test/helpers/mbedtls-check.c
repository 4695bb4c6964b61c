// mbedtls-check ROOT IMAGE SIGNATURE SIGNER...
// Prints each signer's file under which Mbed TLS accepts both the chain and the image's RSA-PSS signature.
#include <mbedtls/md.h>
#include <mbedtls/x509_crt.h>
#include <stdio.h>

static int accepts(mbedtls_x509_crt *root, const char *file, const unsigned char *digest,
                   const unsigned char *signature, size_t length) {
  mbedtls_pk_rsassa_pss_options pss = {MBEDTLS_MD_SHA256, MBEDTLS_RSA_SALT_LEN_ANY};
  mbedtls_x509_crt signer;
  uint32_t flags;
  mbedtls_x509_crt_init(&signer);
  int refused = mbedtls_x509_crt_parse_file(&signer, file) ||
                mbedtls_x509_crt_verify(&signer, root, NULL, NULL, &flags, NULL, NULL) ||
                mbedtls_pk_verify_ext(MBEDTLS_PK_RSASSA_PSS, &pss, &signer.pk, MBEDTLS_MD_SHA256, digest, 32,
                                      signature, length);
  mbedtls_x509_crt_free(&signer);
  return !refused;
}

int main(int count, char **files) {
  unsigned char digest[32], signature[1024];
  FILE *signature_file = count > 3 ? fopen(files[3], "rb") : NULL;
  if (!signature_file || mbedtls_md_file(mbedtls_md_info_from_type(MBEDTLS_MD_SHA256), files[2], digest)) return 2;
  size_t length = fread(signature, 1, sizeof signature, signature_file);
  mbedtls_x509_crt root;
  mbedtls_x509_crt_init(&root);
  if (mbedtls_x509_crt_parse_file(&root, files[1])) return 0;
  for (int index = 4; index < count; index++) {
    if (accepts(&root, files[index], digest, signature, length)) puts(files[index]);
  }
  return 0;
}
