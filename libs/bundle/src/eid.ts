declare const brand: unique symbol;

/** An endpoint ID as `scheme:ssp`, spelled as it was received. */
export type Eid = string & { readonly [brand]: 'Eid' };

/** The one spelling of a node that keys maps and queues: `ipn:2.0` or `dtn://alpha`. */
export type NodeId = Eid & { readonly node: true };

export const NULL_EID = 'dtn:none' as Eid;

export class EidError extends Error {
  override readonly name = 'EidError';

  constructor(text: string, cause: string) {
    super(`${JSON.stringify(text)} is not an endpoint ID: ${cause}`);
  }
}

/** Checks an endpoint ID that a user wrote. */
export function parseEid(text: string): Eid {
  if (!/^[a-z][a-z0-9+.-]*:[\x21-\x7e]{1,1023}$/i.test(text)) {
    throw new EidError(text, 'write it like ipn:2.1 or dtn://node/service');
  }
  if (text.startsWith('ipn:') && !/^ipn:\d+\.\d+(\.\d+)?$/.test(text)) {
    throw new EidError(text, 'an ipn endpoint is ipn:NODE.SERVICE, like ipn:2.1');
  }
  return text as Eid;
}

export function isNullEid(eid: Eid): boolean {
  return eid === NULL_EID || (eid.startsWith('ipn:0.') && eid.indexOf('.', 6) < 0);
}

/** The node that an endpoint lives on. An endpoint of another scheme is its own node. */
export function nodeOf(eid: Eid): NodeId {
  if (eid.startsWith('ipn:')) return `${eid.slice(0, eid.lastIndexOf('.'))}.0` as NodeId;
  const slash = eid.startsWith('dtn://') ? eid.indexOf('/', 6) : -1;
  return (slash < 0 ? eid : eid.slice(0, slash)) as NodeId;
}

export type EidMatcher = (eid: Eid) => boolean;

/** `*` stands for any run of characters. A node ID with no `*` matches all of that node's endpoints. */
export function compileEidPattern(pattern: string): EidMatcher {
  if (!pattern.includes('*')) {
    const exact = parseEid(pattern);
    const node = nodeOf(exact);
    const isNode = exact === node || exact === `${node}/`;
    return isNode ? (eid) => nodeOf(eid) === node : (eid) => eid === exact;
  }
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop() ?? '';
  return (eid) => {
    if (!eid.startsWith(first)) return false;
    let at = first.length;
    for (const part of middle) {
      at = eid.indexOf(part, at);
      if (at < 0) return false;
      at += part.length;
    }
    return eid.length - last.length >= at && eid.endsWith(last);
  };
}
