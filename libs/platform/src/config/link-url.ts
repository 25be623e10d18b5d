import { FORMAT_NAMES, nodeOf, parseEid, type FormatName, type NodeId } from '@caravan/bundle';
import { parseAddress, parseByteSize, parseDurationMs, type Address } from './notation.js';

export const SCHEMES = ['tcpcl', 'tcpclv3', 'stcp', 'udp', 'ltp'] as const;
export type LinkScheme = (typeof SCHEMES)[number];

const DEFAULT_PORTS = { tcpcl: 4556, tcpclv3: 4556, stcp: 4556, udp: 4556, ltp: 1113 };
const MAX_DATAGRAM_BYTES = 65_507;

/** What the query of a link's URL may say. docs/links.md explains each. */
export interface LinkOptions {
  readonly formats?: readonly FormatName[];
  readonly maxBundleSize?: number;
  readonly rate?: number;
  readonly lightTime?: number;
  readonly window?: number;
  readonly segmentSize?: number;
  readonly tls?: 'require' | 'prefer' | 'off';
  readonly reactive?: boolean;
  readonly whenFull?: 'wait' | 'refuse';
  readonly neighbour?: NodeId;
  readonly engine?: number;
}

export interface LinkUrl extends Address {
  readonly scheme: LinkScheme;
  readonly options: LinkOptions;
  /** As it was written. */
  readonly text: string;
}

function oneOf<T extends string>(choices: readonly T[], text: string): T {
  const choice = choices.find((candidate) => candidate === text);
  if (choice !== undefined) return choice;
  throw new RangeError(`${JSON.stringify(text)} is not one of ${choices.join(', ')}`);
}

function whole(value: number, least: number): number {
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw new RangeError(`it must be a whole number of at least ${least}`);
}

type Option<T> = { readonly schemes: readonly LinkScheme[]; readonly parse: (text: string) => T };

const OPTIONS: { readonly [K in keyof LinkOptions]-?: Option<LinkOptions[K]> } = {
  formats: {
    schemes: SCHEMES,
    parse: (text) => text.split(',').map((name) => oneOf(FORMAT_NAMES, name)),
  },
  maxBundleSize: { schemes: SCHEMES, parse: (text) => whole(parseByteSize(text), 64) },
  rate: { schemes: SCHEMES, parse: (text) => whole(parseByteSize(text), 1) },
  lightTime: { schemes: SCHEMES, parse: parseDurationMs },
  window: { schemes: SCHEMES, parse: (text) => whole(Number(text), 1) },
  segmentSize: {
    schemes: ['tcpcl', 'tcpclv3', 'ltp'],
    parse: (text) => whole(parseByteSize(text), 128),
  },
  tls: { schemes: ['tcpcl'], parse: (text) => oneOf(['require', 'prefer', 'off'] as const, text) },
  reactive: {
    schemes: ['tcpcl', 'tcpclv3'],
    parse: (text) => oneOf(['true', 'false'], text) === 'true',
  },
  whenFull: { schemes: ['tcpcl'], parse: (text) => oneOf(['wait', 'refuse'] as const, text) },
  neighbour: { schemes: ['stcp', 'udp'], parse: (text) => nodeOf(parseEid(text)) },
  engine: { schemes: ['ltp'], parse: (text) => whole(Number(text || NaN), 0) },
};

function parseOptions(scheme: LinkScheme, query: string): LinkOptions {
  const known = Object.entries(OPTIONS).filter(([, { schemes }]) => schemes.includes(scheme));
  const entries = [...new URLSearchParams(query)].map(([name, text]) => {
    const option = known.find(([candidate]) => candidate === name)?.[1];
    if (option === undefined) {
      const names = known.map(([candidate]) => candidate).join(', ');
      throw new RangeError(`${scheme}:// has no option ${JSON.stringify(name)}; it has ${names}`);
    }
    try {
      return [name, option.parse(text)];
    } catch (cause) {
      throw new RangeError(`the option ${name} is wrong: ${(cause as Error).message}`, { cause });
    }
  });
  return Object.fromEntries(entries) as LinkOptions;
}

/** Reads `SCHEME://HOST[:PORT][?OPTION=VALUE&...]`. Only a listener may leave the port to chance. */
export function parseLinkUrl(text: string, use: 'listen' | 'peer'): LinkUrl {
  const [, name, authority = '', query = ''] =
    /^(\w+):\/\/([^/?]+)\/?(?:\?(.*))?$/.exec(text) ?? [];
  const scheme = SCHEMES.find((candidate) => candidate === name?.toLowerCase());
  if (scheme === undefined) {
    throw new RangeError(
      `${JSON.stringify(text)} is not a link; write it like tcpcl://127.0.0.1:4556, ` +
        `with one of ${SCHEMES.join(', ')}`,
    );
  }
  const hasPort = /:[^\]]*$/.test(authority);
  const address = parseAddress(hasPort ? authority : `${authority}:${DEFAULT_PORTS[scheme]}`);
  if (address.port === 0 && use === 'peer') throw new RangeError('a peer cannot be at port 0');
  const options = parseOptions(scheme, query);
  const datagram = { udp: options.maxBundleSize, ltp: options.segmentSize }[scheme as string];
  if (datagram !== undefined && datagram > MAX_DATAGRAM_BYTES) {
    throw new RangeError(`a UDP datagram holds at most ${MAX_DATAGRAM_BYTES} bytes`);
  }
  return { scheme, ...address, options, text };
}
