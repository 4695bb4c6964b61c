import { put } from '../files.js';
import { LOOPBACK } from '../ports.js';
import { startDaemon } from './daemon.js';

/**
 * vsftpd as the current user, so it needs no root and no account. Its one login is `ftp`, with `password` if given.
 * `tls` is `{ mode: 'explicit' | 'implicit' | 'optional', cert, key }`.
 */
export async function startVsftpd(folder, { root, password, readOnly, tls, settings }) {
  const { ports, stop } = await startDaemon('vsftpd', ['control'], ({ control }) => {
    const config = {
      listen: true,
      listen_address: LOOPBACK,
      listen_port: control,
      run_as_launching_user: true,
      ...{ seccomp_sandbox: false, isolate: false, isolate_network: false, port_enable: false },
      ...{ anonymous_enable: true, anon_root: root, anon_umask: '022', delay_failed_login: 0 },
      ...{ write_enable: !readOnly, anon_upload_enable: true, anon_mkdir_write_enable: true },
      anon_other_write_enable: true,
      vsftpd_log_file: `${folder}/vsftpd-${control}.log`,
      ...(password && {
        secure_email_list_enable: true,
        email_password_file: put(folder, `passwords-${control}`, `${password}\n`),
      }),
      ...(tls && tlsSettings(tls)),
      ...settings,
    };
    const text = (value) => (typeof value === 'boolean' ? (value ? 'YES' : 'NO') : value);
    const lines = Object.entries(config).map(([name, value]) => `${name}=${text(value)}\n`);
    return [put(folder, `vsftpd-${control}.conf`, lines.join(''))];
  });
  return { port: ports.control, stop };
}

const tlsSettings = ({ mode, cert, key }) => ({
  ssl_enable: true,
  allow_anon_ssl: true,
  implicit_ssl: mode === 'implicit',
  force_anon_logins_ssl: mode !== 'optional',
  force_anon_data_ssl: mode !== 'optional',
  rsa_cert_file: cert,
  rsa_private_key_file: key,
});
