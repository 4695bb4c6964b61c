export type { Check, Strictness, Warn } from './support/check.js';
export type { Code } from './support/codes.js';
export { OcppFwError } from './support/errors.js';
export { digestImage, type ImageDigest } from './support/image-file.js';
export type { Progress } from './support/progress.js';
