import type { RequestFields } from '../../ocpp/update-request.js';
import { missingFlag } from '../../support/errors.js';
import type { LooseFiles } from '../../verify/inputs/loose-files.js';
import type { Settings } from '../flags/index.js';

export const REQUEST_FLAGS = ['ocpp', 'request-id', 'retrieve-at', 'install-at', 'retries', 'retry-interval'] as const;
export const LOOSE_FILE_FLAGS = ['image', 'signature', 'cert'] as const;

export function requestFieldsOf(settings: Settings<(typeof REQUEST_FLAGS)[number]>): Partial<RequestFields> {
  return {
    requestId: settings['request-id'],
    retrieveAt: settings['retrieve-at'],
    installAt: settings['install-at'],
    retries: settings.retries,
    retryInterval: settings['retry-interval'],
  };
}

export function looseFilesOf({ image, signature, cert }: Settings<(typeof LOOSE_FILE_FLAGS)[number]>): LooseFiles {
  const purpose = 'loose files need --image, --signature and --cert; or give a bundle instead';
  if (!image) throw missingFlag('image', purpose);
  if (!signature) throw missingFlag('signature', purpose);
  if (cert.length === 0) throw missingFlag('cert', purpose);
  return { image, signature, certificates: cert };
}
