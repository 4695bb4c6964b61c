import { BlockList, isIP } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';

const SCHEMES = ['http', 'https', 'ftp', 'ftps', 'ftpes', 'sftp', 's3'] as const;
const ENCRYPTED: readonly Scheme[] = ['https', 'ftps', 'ftpes', 'sftp'];

export type Scheme = (typeof SCHEMES)[number];

export interface Login {
  user?: string;
  password?: string;
}

/** A URL taken apart. The credentials are kept out of `url`, so that it is safe to show and to pass on. */
export interface Address {
  scheme: Scheme;
  url: URL;
  /** Without the brackets of an IPv6 address. */
  host: string;
  port?: number;
  /** Decoded path segments. A doubled slash after the host gives an empty first one. */
  path: string[];
  login: Login;
}

/** Returns nothing for text that is no URL of a protocol that we speak. */
export function parseAddress(text: string): Address | undefined {
  if (!isUrl(text) || !URL.canParse(text)) return undefined;
  const url = new URL(text);
  const scheme = SCHEMES.find((known) => `${known}:` === url.protocol);
  // An @ in the fragment is the end of a password whose # was not encoded.
  if (!scheme || !url.hostname || url.hash.includes('@')) return undefined;
  const login = { user: percentDecode(url.username) || undefined, password: percentDecode(url.password) || undefined };
  url.username = url.password = url.hash = '';
  const segments = url.pathname.split('/').slice(1);
  const path = segments.filter((segment, index) => segment || (index === 0 && segments.length > 1));
  const port = url.port ? Number(url.port) : undefined;
  return { scheme, url, host: hostOf(url), port, path: path.map((segment) => percentDecode(segment)), login };
}

/** For an address that the user typed: a raw # anywhere, or a raw @ in the path, most likely tore a password apart. */
export function parseTypedAddress(text: string): Address | undefined {
  const address = parseAddress(text);
  const mayBeTorn = text.includes('#') || (address?.port !== undefined && `${address.url}`.includes('@'));
  return mayBeTorn ? undefined : address;
}

export function isUrl(text: string): boolean {
  return /^[a-z][a-z0-9+.-]+:\/\//i.test(text);
}

export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}

/** False for a host name, and for text that is no subnet such as `10.0.0.0/8`. */
export function isInSubnet(host: string, subnet: string): boolean {
  const [network = '', prefix = ''] = subnet.split('/');
  if (!isIP(host) || !isIP(network) || !/^\d+$/.test(prefix)) return false;
  const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');
  if (Number(prefix) > (familyOf(network) === 'ipv4' ? 32 : 128)) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(prefix), familyOf(network));
  return list.check(host, familyOf(host));
}

export function isEncrypted(scheme: Scheme): boolean {
  return ENCRYPTED.includes(scheme);
}

/** The URL of a file below a folder's URL. Its query and credentials stay. */
export function urlBelow(folder: URL, path: readonly string[]): URL {
  const url = new URL(folder);
  url.pathname = `${url.pathname.replace(/\/$/, '')}/${path.map(encodeSegment).join('/')}`;
  return url;
}

// Some stations hand the location to a shell, so nothing but unreserved characters stays as it is.
function encodeSegment(segment: string): string {
  return encodeURIComponent(segment).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}
