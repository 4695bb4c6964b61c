/** How a station's download client behaves. */
export interface ClientRules {
  /** `unknown` follows a redirect, and warns that the station may not. */
  redirects: 'follow' | 'save' | 'unknown';
  errorPages: 'fail' | 'save';
  /** As `curl --ssl`: `ftp://` uses TLS where the server has it, and `ftps://` means implicit TLS alone. */
  ftpTriesTls: boolean;
  /** IANA names. A server that offers none of them is a warning. */
  tlsSuites?: string[];
}

/** A station of which we know only what OCPP says. */
export const PLAIN_CLIENT: ClientRules = { redirects: 'unknown', errorPages: 'fail', ftpTriesTls: false };
