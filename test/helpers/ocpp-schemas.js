import { existsSync } from 'node:fs';
import Ajv from 'ajv';
import AjvDraft04 from 'ajv-draft-04';
import addFormats from 'ajv-formats';
import { readJson } from './files.js';
import { sharedPath } from './needs.js';

const validators = new Map();

/** What the Open Charge Alliance's schema finds wrong with a payload: an empty list if nothing. */
export function schemaErrors(version, action, payload, kind = 'Request') {
  const named = sharedPath('data', 'ocpp-schemas', version, `${action}${kind}.json`);
  const path = kind === 'Request' && !existsSync(named) ? named.replace(/Request\.json$/, '.json') : named;
  if (!validators.has(path)) {
    const { $schema, $id, id, ...schema } = readJson(path);
    const ajv = new ($schema?.includes('draft-04') ? AjvDraft04 : Ajv)({ strict: false, allErrors: true });
    validators.set(path, addFormats(ajv).compile(schema));
  }
  const validate = validators.get(path);
  return validate(payload) ? [] : validate.errors.map(({ instancePath, message }) => `${instancePath} ${message}`);
}
