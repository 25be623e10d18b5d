import { nodeOf, type Eid, type NodeId } from './eid.js';

/** The one node whose endpoints a pattern can match, if there is only one. */
export function soleNode(pattern: string): NodeId | undefined {
  if (!pattern.includes('*')) return nodeOf(pattern as Eid);
  if (/^dtn:\/\/[^/*]+\//.test(pattern)) return nodeOf(pattern as Eid);
  const isIpnNode = /^ipn:\d+(\.\d+)?\.\*$/.test(pattern);
  return isIpnNode ? nodeOf(pattern.replace('*', '0') as Eid) : undefined;
}
