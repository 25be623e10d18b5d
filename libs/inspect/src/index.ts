export { describeBundle, type DescribeOptions } from './describe.js';
export type {
  BlockDescription,
  BundleDescription,
  RecordDescription,
  Warning,
} from './description.js';
export { bundleTree, type TreeNode } from './tree.js';
