import { MAX_EID_PART_BYTES } from './limits.js';
import type { Uint } from './model.js';
import { remembering } from './remembering.js';
import { MAX_UINT, toUint } from './uint.js';

declare const brand: unique symbol;

/** An endpoint ID as `scheme:ssp`, spelled as it was received. */
export type Eid = string & { readonly [brand]: 'Eid' };

/** The one spelling of a node that keys maps and queues: `ipn:2.0` or `dtn://alpha`. */
export type NodeId = Eid & { readonly node: true };

export const NULL_EID = 'dtn:none' as Eid;

const URI = /^[a-z][a-z0-9+.-]*:[\x21-\x7e]+$/i;
const IPN = /^ipn:(\d+)\.(\d+)(?:\.(\d+))?$/;
const DTN = /^dtn:(none$|\/\/[^/])/;
const BARE_DTN_NODE = /^dtn:\/\/[^/]+$/;
/** What nearly every endpoint ID looks like, and `canonicalEid` has nothing to do for. */
const CANONICAL = /^(?:ipn:[1-9]\d*\.(?:0|[1-9]\d*)$|dtn:\/\/[^/]+(?:$|\/.)|dtn:none$)/;
const MAX_UINT32 = 0xffff_ffff;

export class EidError extends Error {
  override readonly name = 'EidError';

  constructor(text: string, cause: string) {
    const shown = text.length > 80 ? `${text.slice(0, 80)}...` : text;
    super(`${JSON.stringify(shown)} is not an endpoint ID: ${cause}`);
  }
}

/** Checks an endpoint ID that a user wrote. Lowers the scheme's case and drops leading zeros. */
export function parseEid(text: string): Eid {
  if (!isUri(text)) {
    const cause = /^[a-z][a-z0-9+.-]*:./i.test(text)
      ? 'it may hold only ASCII letters, digits and punctuation, with no spaces'
      : 'write it like ipn:2.1 or dtn://node/service';
    throw new EidError(text, cause);
  }
  const [scheme, ssp] = splitEid(text as Eid);
  if (Math.max(scheme.length, ssp.length) > MAX_EID_PART_BYTES) {
    throw new EidError(text, `it is longer than ${MAX_EID_PART_BYTES} characters`);
  }
  const eid = `${scheme.toLowerCase()}:${ssp}` as Eid;
  if (eid.startsWith('ipn:')) return parseIpn(eid, text);
  if (eid.startsWith('dtn:') && !DTN.test(eid)) {
    throw new EidError(text, 'a dtn endpoint is dtn://NODE/SERVICE, or dtn:none');
  }
  return eid;
}

function parseIpn(eid: Eid, text: string): Eid {
  if (!IPN.test(eid)) throw new EidError(text, 'an ipn endpoint is ipn:NODE.SERVICE, like ipn:2.1');
  const numbers = ipnNumbers(eid);
  if (!numbers) throw new EidError(text, 'its numbers may be at most 2^64-1');
  if (numbers.length === 3 && numbers.slice(0, 2).some((number) => number > MAX_UINT32)) {
    throw new EidError(text, 'in ipn:ALLOCATOR.NODE.SERVICE the first two may be at most 2^32-1');
  }
  return shortestIpn(numbers);
}

/** Allocator 0 is the default, which the two-number form implies. */
function shortestIpn(numbers: readonly Uint[]): Eid {
  const isDefault = numbers.length === 3 && numbers[0] === 0;
  return `ipn:${numbers.slice(isDefault ? 1 : 0).join('.')}` as Eid;
}

/** Whether the text is a scheme, a colon and visible ASCII, as every endpoint ID has to be. */
export const isUri = remembering((text: string): boolean => URI.test(text));

export function splitEid(eid: Eid): [scheme: string, ssp: string] {
  const colon = eid.indexOf(':');
  return [eid.slice(0, colon), eid.slice(colon + 1)];
}

/** Node and service numbers below this fit into one number together. */
const SMALL_IPN = 2 ** 26;
const smallIpn = remembering(
  (both: number) => `ipn:${both % SMALL_IPN}.${Math.floor(both / SMALL_IPN)}` as Eid,
);

/** Mostly the very string that it gave before, which is quicker to compare and to look up. */
export function ipnEid(node: Uint, service: Uint): Eid {
  const isSmall = node < SMALL_IPN && service < SMALL_IPN;
  return isSmall
    ? smallIpn(Number(service) * SMALL_IPN + Number(node))
    : (`ipn:${node}.${service}` as Eid);
}

/** The two or three numbers of an ipn endpoint. Undefined for any other. */
export const ipnNumbers = remembering((eid: Eid): readonly Uint[] | undefined => {
  const match = IPN.exec(eid);
  if (!match) return undefined;
  const numbers: Uint[] = [];
  for (let group = 1; match[group] !== undefined; group++) {
    const digits = match[group]!;
    const number = digits.length < 16 ? Number(digits) : toUint(BigInt(digits));
    if (typeof number === 'bigint' && number > MAX_UINT) return undefined;
    numbers.push(number);
  }
  return numbers;
});

/**
 * One spelling for all those that name the same endpoint: `IPN:02.1` and `ipn:0.2.1` are `ipn:2.1`,
 * `dtn://alpha/` is `dtn://alpha`, and anything on ipn node 0 is `dtn:none`.
 */
export const canonicalEid = remembering((eid: Eid): Eid => {
  if (CANONICAL.test(eid)) return eid;
  const lowered = eid.replace(/^[^:]*/, (scheme) => scheme.toLowerCase()) as Eid;
  const numbers = ipnNumbers(lowered);
  if (!numbers) return lowered.replace(/^(dtn:\/\/[^/]+)\/$/, '$1') as Eid;
  return numbers.slice(0, -1).every((number) => number === 0) ? NULL_EID : shortestIpn(numbers);
});

export function sameEid(a: Eid, b: Eid): boolean {
  return a === b || canonicalEid(a) === canonicalEid(b);
}

export function isNullEid(eid: Eid): boolean {
  return canonicalEid(eid) === NULL_EID;
}

/** Whether it is a dtn endpoint that RFC 9171 §4.2.5.1.1 marks as a group, with a tilde. */
export function isGroupEid(eid: Eid): boolean {
  return eid.startsWith('dtn:') && /^dtn:\/\/[^/]+\/~/.test(eid);
}

/** The node that an endpoint lives on. An endpoint of another scheme is its own node. */
export const nodeOf = remembering((endpoint: Eid): NodeId => {
  const eid = canonicalEid(endpoint);
  if (IPN.test(eid)) return `${eid.slice(0, eid.lastIndexOf('.'))}.0` as NodeId;
  const slash = eid.startsWith('dtn://') ? eid.indexOf('/', 6) : -1;
  return (slash < 0 ? eid : eid.slice(0, slash)) as NodeId;
});

/** `dtn://alpha` as `dtn://alpha/`, which is how RFC 9171 spells a node. Others stay as they are. */
export function withNameDelimiter(eid: Eid): Eid {
  return BARE_DTN_NODE.test(eid) ? (`${eid}/` as Eid) : eid;
}

export type EidMatcher = (eid: Eid) => boolean;

/**
 * `*` stands for any run of characters. A node ID with no `*` matches all of that node's endpoints.
 * No other spelling of an endpoint gets past a pattern that matches its canonical one.
 */
export function compileEidPattern(pattern: string): EidMatcher {
  if (!pattern.includes('*')) {
    const exact = canonicalEid(parseEid(pattern));
    if (exact === nodeOf(exact)) return (eid) => nodeOf(eid) === exact;
    return (eid) => canonicalEid(eid) === exact;
  }
  if (pattern === '*') return () => true;
  const canonical = canonicalPattern(pattern);
  const matches = compileWildcards(canonical);
  // `ipn:2.*` is node 2, and not every node of allocator 2.
  const isOneIpnNode = /^ipn:\d+\.[^.]*$/.test(canonical);
  return (endpoint) => {
    const eid = canonicalEid(endpoint);
    if (isOneIpnNode && eid.indexOf('.') !== eid.lastIndexOf('.')) return false;
    return matches(eid) || (BARE_DTN_NODE.test(eid) && matches(`${eid}/`));
  };
}

function canonicalPattern(pattern: string): string {
  const lowered = pattern.replace(/^[^:*]*:/, (scheme) => scheme.toLowerCase());
  if (!/^(?:\*|[a-z][a-z0-9+.-]*[*:])[\x21-\x7e]*$/.test(lowered)) {
    throw new EidError(pattern, 'write a pattern like ipn:2.* or dtn://node/*');
  }
  if (!lowered.startsWith('ipn:')) return lowered;
  if (!/^ipn:[\d*]+(\.[\d*]+){0,2}$/.test(lowered)) {
    throw new EidError(pattern, 'an ipn pattern has numbers, dots and *, like ipn:2.*');
  }
  return lowered.replace(/(?<=[:.])0+(?=\d)/g, '').replace(/^ipn:0\.(?=.*\.)/, 'ipn:');
}

function compileWildcards(pattern: string): (text: string) => boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop() ?? '';
  return (text) => {
    if (!text.startsWith(first)) return false;
    let at = first.length;
    for (const part of middle) {
      at = text.indexOf(part, at);
      if (at < 0) return false;
      at += part.length;
    }
    return text.length - last.length >= at && text.endsWith(last);
  };
}
