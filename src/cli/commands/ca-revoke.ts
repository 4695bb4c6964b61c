import { OcppFwError } from '../../support/errors.js';
import { defineCommand } from '../framework/command.js';

export default defineCommand({
  flags: [],
  examples: [],
  run: () => Promise.reject(new OcppFwError('internal.not-built', 'ca revoke is not built yet', 'use a later release')),
});
