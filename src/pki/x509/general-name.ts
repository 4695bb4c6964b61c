import { constructed, type Der, DerError, encode, encodeSequence, primitive, readDer, TAG } from '../der.js';
import { type Name, parseName } from './name.js';

/** A name in an extension. Two are the same if `type` and `value` are. */
export interface GeneralName {
  type: 'email' | 'dns' | 'uri' | 'directory' | 'ip' | `form ${number}`;
  /** The text; a directory name's `id`; hex for the rest. */
  value: string;
  text: string;
  directory?: Name;
}

const TEXT_TYPES: Record<number, GeneralName['type']> = {
  [primitive(1)]: 'email',
  [primitive(2)]: 'dns',
  [primitive(6)]: 'uri',
};

const REGISTERED_ID = primitive(8);
// otherName, x400Address and ediPartyName, with the tags that their first field may have.
const OTHER_FORMS: Record<number, number[]> = {
  [constructed(0)]: [TAG.oid],
  [constructed(3)]: [TAG.sequence],
  [constructed(5)]: [constructed(0), constructed(1)],
};

export function parseGeneralName(element: Der): GeneralName {
  if (element.tag === constructed(4)) return directoryName(parseName(element.inner()));
  const type = TEXT_TYPES[element.tag];
  if (type) return textName(type, element.content.toString('latin1'));
  const value = element.content.toString('hex');
  if (element.tag === primitive(7)) return { type: 'ip', value, text: formatAddress(element.content) };
  const isKnown = element.tag === REGISTERED_ID || OTHER_FORMS[element.tag]?.includes(element.content[0] ?? 0);
  if (!isKnown) throw new DerError('a name is of no known form');
  const form = `form ${element.tag & 0x1f}` as const;
  return { type: form, value, text: `a name of ${form}` };
}

export function parseGeneralNames(list: Der): GeneralName[] {
  return [...list].map(parseGeneralName);
}

export function textName(type: GeneralName['type'], value: string): GeneralName {
  return { type, value, text: value };
}

export function directoryName(directory: Name): GeneralName {
  return { type: 'directory', value: directory.id, text: directory.text, directory };
}

export function shareName(these: readonly GeneralName[], those: readonly GeneralName[]): boolean {
  const known = new Set(these.map(({ type, value }) => `${type}:${value}`));
  return those.some(({ type, value }) => known.has(`${type}:${value}`));
}

/** A DistributionPointName, which is either a list of names or one part to append to the CRL issuer's name. */
export function parsePointName(field: Der, crlIssuer: Name): GeneralName[] {
  const choice = field.inner();
  if (choice.tag === constructed(0)) return parseGeneralNames(choice);
  const lastPart = encode(TAG.set, choice.expect(constructed(1)).content);
  return [directoryName(parseName(readDer(encodeSequence(readDer(crlIssuer.der).content, lastPart))))];
}

function formatAddress(bytes: Buffer): string {
  return bytes.length === 4 ? bytes.join('.') : bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
}
