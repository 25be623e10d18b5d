import type { FormatName } from '@caravan/bundle';
import type { AcceptSettings, HopSettings, ProtectSettings } from './schema.js';

/** RFC 6257 §6 has a BAB on every hop. BPSec has no such rule, and there TLS will do as well. */
export function defaultHop(format: FormatName): HopSettings {
  return {
    require: format === 'bp7' ? 'mac-or-tls' : 'mac',
    add: format === 'bp7' ? 'mac-unless-tls' : 'mac',
    tls: 'optional',
    dialect: 'rfc',
    tolerate: [],
    reactiveFragmentation: true,
    wrap: true,
    hash: 'sha384',
    scope: 7,
  };
}

export function defaultAccept(): AcceptSettings {
  return { action: 'admit', signed: [], encrypted: [], unwrap: 'authenticated', report: false };
}

export function defaultProtect(): ProtectSettings {
  return { action: 'admit', sign: [], encrypt: [], order: 'sign-first', encapsulate: false };
}

export const STRICT_POLICY = `# The strict default: no rule changes anything.
version: 1
`;

export const INSECURE_POLICY = `# Requires nothing and adds nothing.
version: 1
hops:
  - name: insecure
    require: nothing
    add: nothing
    tolerate: [block-number-zero] # ION's fragments
accept:
  - name: insecure-arrivals
    when: { local: true }
    signed: { from: '*', required: false, onFailure: continue }
    unwrap: always
`;
