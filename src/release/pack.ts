import type { Bundle } from '../bundle/bundle.js';
import { createBundle, type NewBundleOptions } from './signing/new-bundle.js';
import { pairsFromSignature, type SignatureFileOptions } from './signing/sources.js';

export interface PackOptions extends NewBundleOptions, SignatureFileOptions {}

/** Writes the bundle for a signature that was made elsewhere, once it verifies under every certificate. */
export function packImage(options: PackOptions): Promise<Bundle> {
  return createBundle(options, [options.signature, ...options.certificates], () => pairsFromSignature(options));
}
