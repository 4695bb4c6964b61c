import { put } from '../files.js';
import { LOOPBACK } from '../ports.js';
import { startDaemon } from './daemon.js';

/**
 * nginx with its DAV module on `root`, which anyone may read at `/`. Writing goes through `/dav/` (Basic),
 * `/bearer/`, `/put-only/` (Basic, no other DAV method) or the port `mutual` (a client certificate).
 */
export function startNginx(folder, { root, tls, user, password, token }) {
  const dav = 'dav_methods PUT DELETE MKCOL MOVE;';
  const basic = `auth_basic upload; auth_basic_user_file ${put(folder, 'htpasswd', `${user}:{PLAIN}${password}\n`)};`;
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  return startDaemon('nginx', ['https', 'http', 'mutual'], ({ https, http, mutual }) => {
    const config = `
      daemon off; master_process off; pid ${folder}/nginx.pid; error_log stderr crit;
      events {}
      http {
        access_log off; client_max_body_size 0; client_body_buffer_size 256k; root ${root};
        ${temporary.map((name) => `${name}_temp_path ${folder}/nginx-${name};`).join(' ')}
        ssl_certificate ${tls.server.cert}; ssl_certificate_key ${tls.server.key};
        server {
          listen ${LOOPBACK}:${https} ssl; listen ${LOOPBACK}:${http};
          location /dav/ { alias ${root}/; ${dav} ${basic} }
          location /put-only/ { alias ${root}/; dav_methods PUT; create_full_put_path on; ${basic} }
          location /bearer/ { alias ${root}/; ${dav} if ($http_authorization != "Bearer ${token}") { return 401; } }
        }
        server { listen ${LOOPBACK}:${mutual} ssl; ssl_client_certificate ${tls.ca.cert}; ssl_verify_client on; ${dav} }
      }`;
    return ['-e', 'stderr', '-p', folder, '-c', put(folder, 'nginx.conf', config)];
  });
}
