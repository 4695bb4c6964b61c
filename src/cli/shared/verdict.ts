import type { ImageDigest } from '../../support/image-file.js';
import { formatSize } from '../../support/sizes.js';
import { oneLine } from '../../support/text.js';
import { type TargetResult, type Verification, verdictOf } from '../../verify/result.js';
import { formatChecks } from './check-lines.js';

const NAME_WIDTH = 9;

export function formatVerification({ image, results }: Verification): string {
  return [...(image ? [formatImage(image)] : []), ...results.map(formatResult)].join('\n\n');
}

export function formatImage({ size, sha256 }: ImageDigest): string {
  return `${'image'.padEnd(NAME_WIDTH)} ${formatSize(size)}, SHA-256 ${sha256}`;
}

function formatResult(result: TargetResult): string {
  const { target, checks, response, statuses, securityEvent } = result;
  const sent = `${[response, ...statuses].join(', ')}${securityEvent ? `; event ${securityEvent}` : ''}`;
  const heading = `${target.padEnd(NAME_WIDTH)} ${verdictOf(result)}`;
  return [heading, formatChecks(checks), formatRoot(result), detail('station sends', sent)].join('\n');
}

export function formatRoot({ root }: TargetResult): string {
  if (!root) return detail('root', 'none of those given');
  return `${detail('root', root.subject)}\n${detail('', `SHA-256 ${root.fingerprint}`)}`;
}

function detail(label: string, text: string): string {
  return `    ${label.padEnd(13)} ${oneLine(text)}`;
}
