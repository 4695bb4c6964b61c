import type { Bundle } from '../bundle/bundle.js';
import { createBundle, type NewBundleOptions } from './signing/new-bundle.js';
import { type KeyOptions, pairsFromKey } from './signing/sources.js';

export interface SignOptions extends NewBundleOptions, KeyOptions {}

/** Signs an image and writes its bundle, with one pair for each certificate. */
export function signImage(options: SignOptions): Promise<Bundle> {
  // A key file's label is its path.
  return createBundle(options, [options.signer.label, ...options.certificates], () => pairsFromKey(options));
}
