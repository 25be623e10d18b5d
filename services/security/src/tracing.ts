import {
  bundleId,
  bytesLength,
  decodeBundle,
  unlessMalformed,
  type BundleBytes,
} from '@caravan/bundle';
import { withTrace, type Carrier, type Facts } from '@caravan/platform';
import type { Enforcer } from '@caravan/policy';

/** What a trace says of the bundle that it follows. */
export function factsOf(bytes: BundleBytes): Facts {
  const bundle = unlessMalformed(() => decodeBundle(bytes));
  return {
    bundle: bundle ? bundleId(bundle) : 'unreadable',
    format: bundle?.format,
    destination: bundle?.primary.destination,
    bytes: bytesLength(bytes),
  };
}

/** The same node, whose requests to the key service carry this bundle's trace. */
export function tracingKeys(node: Enforcer, bundle: BundleBytes & Carrier): Enforcer {
  if (bundle.trace === undefined) return node;
  const { crypto } = node;
  return {
    ...node,
    crypto: {
      mac: (request) => crypto.mac(withTrace(request, bundle)),
      verifyMac: (check) => crypto.verifyMac(withTrace(check, bundle)),
      sign: (request) => crypto.sign(withTrace(request, bundle)),
      verifySignature: (check) => crypto.verifySignature(withTrace(check, bundle)),
      encrypt: (request) => crypto.encrypt(withTrace(request, bundle)),
      decrypt: (request) => crypto.decrypt(withTrace(request, bundle)),
    },
  };
}
