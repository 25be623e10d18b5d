import { OID } from '../oids.js';
import { isIssuedBy, type Certificate } from './certificate.js';
import type { RevocationList } from './revocation-list.js';

/** The most certificates that may come with a key or a signature. */
export const MAX_CHAIN_LENGTH = 8;

const STRONG_SIGNATURES: readonly string[] = [
  ...[OID.sha256WithRsa, OID.sha384WithRsa, OID.sha512WithRsa, OID.rsaPss],
  ...[OID.ecdsaWithSha256, OID.ecdsaWithSha384, OID.ecdsaWithSha512, OID.ed25519],
];

export interface Anchor {
  readonly certificate: Certificate;
  /** The operator's bound on it, besides the certificate's own. */
  readonly notAfterMs?: number | undefined;
}

/** From a leaf up to, and with, an anchor. */
interface Path {
  readonly certificates: readonly Certificate[];
  readonly anchor: Anchor;
}

const day = (ms: number): string => new Date(ms).toISOString().slice(0, 10);

/** What does not depend on the time, of RFC 5280 §6.1. */
function flawIn({ certificates }: Path): string | undefined {
  for (const [depth, certificate] of certificates.entries()) {
    const { subject, uncheckedExtension, structure, purposes, pathLength } = certificate;
    if (uncheckedExtension) return `${subject} has the unsupported extension ${uncheckedExtension}`;
    if (depth > 0 && !purposes.includes('certify')) return `${subject} is not an authority`;
    if (depth - 1 > pathLength) return `the chain below ${subject} is longer than it allows`;
    const isAnchor = depth === certificates.length - 1;
    if (!isAnchor && !STRONG_SIGNATURES.includes(structure.signatureAlgorithm.algorithm)) {
      return `${subject} is signed with a weak or unknown algorithm`;
    }
  }
  return undefined;
}

/** Judges certificates by the anchors and revocation lists at hand. It uses no network. */
export class Trust {
  private readonly paths = new WeakMap<Certificate, readonly Path[]>();
  private readonly revoked: ReadonlySet<string>;

  constructor(
    readonly anchors: readonly Anchor[],
    lists: readonly RevocationList[],
    private readonly options: { readonly ignoreDates?: boolean } = {},
  ) {
    this.revoked = new Set(lists.flatMap((list) => list.references));
  }

  /** Why this one certificate does not count, whoever issued it. */
  objectionTo(certificate: Certificate, nowMs: number): string | undefined {
    const { subject, notBeforeMs, notAfterMs, reference } = certificate;
    if (this.revoked.has(reference)) return `the certificate of ${subject} is revoked`;
    if (this.options.ignoreDates) return undefined;
    if (nowMs > notAfterMs) return `the certificate of ${subject} expired on ${day(notAfterMs)}`;
    if (nowMs >= notBeforeMs) return undefined;
    return `the certificate of ${subject} is not valid before ${day(notBeforeMs)}`;
  }

  /** Why no chain from the leaf, through the others, to an anchor counts. */
  objectionToChain(
    leaf: Certificate,
    others: readonly Certificate[],
    nowMs: number,
  ): string | undefined {
    const paths = this.paths.get(leaf) ?? this.findPaths(leaf, others);
    this.paths.set(leaf, paths);
    const objections = paths.map((path) => this.objectionToPath(path, nowMs));
    if (objections.includes(undefined)) return undefined;
    return objections[0] ?? `the certificate of ${leaf.subject} does not lead to a trust anchor`;
  }

  private objectionToPath(path: Path, nowMs: number): string | undefined {
    const { certificate, notAfterMs = Infinity } = path.anchor;
    if (nowMs >= notAfterMs) return `the trust anchor ${certificate.subject} has expired`;
    const objections = path.certificates.map((link) => this.objectionTo(link, nowMs));
    return flawIn(path) ?? objections.find((objection) => objection !== undefined);
  }

  /** Breadth first, taking each certificate once, so that a tangle of issuers costs little. */
  private findPaths(leaf: Certificate, others: readonly Certificate[]): Path[] {
    const paths: Path[] = [];
    const unused = new Set(others.slice(0, MAX_CHAIN_LENGTH).filter((other) => other !== leaf));
    const open = [{ top: leaf, chain: [leaf] }];
    for (const { top, chain } of open) {
      for (const anchor of this.anchors) {
        if (!isIssuedBy(top, anchor.certificate)) continue;
        paths.push({ certificates: [...chain, anchor.certificate], anchor });
      }
      for (const issuer of unused) {
        if (!isIssuedBy(top, issuer)) continue;
        unused.delete(issuer);
        open.push({ top: issuer, chain: [...chain, issuer] });
      }
    }
    return paths;
  }
}
