export { describeBundle } from './describe.js';
export type { BundleDescription } from './description.js';
export { BundleFileError, decodeBundleFile, fileLimitFor, MAX_FILE_BYTES } from './file.js';
export { parseHex } from './hex.js';
export { bundleTree, type TreeNode } from './tree.js';
