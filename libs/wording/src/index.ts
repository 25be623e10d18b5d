// This package also runs in a browser, so it uses nothing of Node's.
export {
  describeEvent,
  describeProtection,
  describeWait,
  holdingName,
  HOLDINGS,
} from './bundles.js';
export { printable, printableLines } from './printable.js';
export { formatBytes, formatDuration, formatRate, formatTime, fromNow, plural } from './units.js';
