import type {
  CheckResult,
  KeyId,
  KeySelector,
  SignatureCheck,
  SignRequest,
  SignResult,
} from '@caravan/crypto';
import { Asn1Error } from '../asn1.js';
import { makeSignedData, readSignedData, type SignatureClaim } from '../cms/signed-data.js';
import { isSamePublicKey } from '../keyring/fingerprint.js';
import { failure, isFailure, isOwnedBy } from '../keyring/key-ring.js';
import type { Key } from '../keyring/key.js';
import { Recent } from '../recent.js';
import { modulusBytes, sha256, verifyDigest } from '../software/rsa.js';
import { parseCertificate, type Certificate } from '../x509/certificate.js';
import { digestOf } from './message.js';
import { SIGNING, VERIFYING } from './needs.js';
import type { Setting } from './setting.js';

/** Keys that are tried only to say why a signature does not count. */
const MAX_KEYS_TO_EXPLAIN = 8;
/** The least for a key that arrives with its signature, and that no operator has looked at. */
const MIN_ENCLOSED_MODULUS_BYTES = 256;

const enclosedChains = new Recent<Certificate[]>(64);

export async function sign(setting: Setting, request: SignRequest): Promise<SignResult> {
  const { ring, nowMs } = setting;
  const key = ring.forSending(request.key, SIGNING, nowMs);
  if (isFailure(key)) return key;
  const { id: keyId, privateKey, publicKey } = key;
  if (!privateKey || !publicKey) return failure('no-key', `${keyId} is not a key pair`);
  const digest = await digestOf(request.message, setting.data);
  if (request.scheme === 'pkcs1') {
    return { ok: true, keyId, signature: await privateKey.signDigest(digest) };
  }
  const detached = request.scheme === 'cms-detached';
  const sendsChain = setting.sendCertificates && !detached;
  const enclose = key.certificates.filter(({ isSelfSigned }) => sendsChain && !isSelfSigned);
  const signer = { ...key, privateKey, publicKey };
  const signature = await makeSignedData(signer, digest, { detached, nowMs, enclose });
  return { ok: true, keyId, signature };
}

function isMadeWith({ publicKey }: Pick<Key, 'publicKey'>, claim: SignatureClaim): boolean {
  return publicKey !== undefined && verifyDigest(publicKey, claim.digest, claim.signature);
}

function namesAnother(nodes: readonly string[], { owner }: KeySelector): CheckResult {
  const named = nodes.join(', ') || 'no node';
  return failure('untrusted', `the signer's certificate names ${named}, not ${owner}`);
}

/** A signature by a key that this node holds, but that may not be used here. */
function byUnusableKey(
  { ring, nowMs }: Setting,
  claim: SignatureClaim,
  selector: KeySelector,
): CheckResult | undefined {
  const signer = ring.keys
    .filter((key) => key.publicKey !== undefined && claim.isBy(key))
    .slice(0, MAX_KEYS_TO_EXPLAIN)
    .find((key) => isMadeWith(key, claim));
  if (signer === undefined) return undefined;
  if (!isOwnedBy(signer, selector.owner)) return namesAnother(signer.owners, selector);
  const objection = ring.objection(signer, nowMs);
  return failure('untrusted', objection ?? `${signer.id} is not a key for this signature`);
}

/** A signature under a certificate that came with it, which counts if it leads to an anchor. */
function byEnclosedCertificate(
  { ring, nowMs }: Setting,
  claim: SignatureClaim,
  selector: KeySelector,
): CheckResult | undefined {
  if (selector.name !== undefined || ring.trust.anchors.length === 0) return undefined;
  const ders = claim.enclosed();
  const slot = ders.map((der) => sha256(der).toString('base64')).join();
  const chain =
    enclosedChains.get(slot) ??
    enclosedChains.set(
      slot,
      ders.map((der) => parseCertificate(der)),
    );
  const leaf = chain.find((each) => claim.isBy({ ...each, certificates: [each] }));
  if (leaf === undefined) return undefined;
  const objection = ring.trust.objectionToChain(leaf, chain, nowMs);
  if (objection !== undefined) return failure('untrusted', objection);
  if (
    !leaf.purposes.includes('sign') ||
    modulusBytes(leaf.publicKey) < MIN_ENCLOSED_MODULUS_BYTES
  ) {
    return failure('untrusted', `the certificate of ${leaf.subject} is not fit for signatures`);
  }
  if (selector.owner !== undefined && !leaf.nodes.includes(selector.owner)) {
    return namesAnother(leaf.nodes, selector);
  }
  // What the operator has said of a key outweighs what an authority says.
  const known = ring.keys.filter((key) => isSamePublicKey(key.publicKey, leaf.publicKey));
  const banned = known.find(({ life }) => (life.revokedAtMs ?? life.destroyedAtMs) !== undefined);
  if (banned) return failure('untrusted', `${banned.id} is revoked`);
  if (!isMadeWith(leaf, claim)) return undefined;
  return { ok: true, keyId: `certificate of ${leaf.subject}` as KeyId };
}

function judge(setting: Setting, claim: SignatureClaim, selector: KeySelector): CheckResult {
  const keys = setting.ring.forAccepting(selector, VERIFYING, setting.nowMs);
  // A key that belongs to the source counts even if its certificate has been renewed since.
  const isCandidate = (key: Key): boolean => key.owners.length > 0 || claim.isBy(key);
  const candidates = isFailure(keys) ? [] : keys.filter(isCandidate);
  const signer = candidates.find((key) => isMadeWith(key, claim));
  if (signer !== undefined) return { ok: true, keyId: signer.id };
  const verdict =
    byUnusableKey(setting, claim, selector) ?? byEnclosedCertificate(setting, claim, selector);
  if (verdict !== undefined) return verdict;
  if (isFailure(keys)) return keys;
  if (candidates.length === 0) return failure('no-key', "the signer's certificate is not at hand");
  return failure('invalid', 'the signature does not match');
}

export async function verifySignature(
  setting: Setting,
  { key, scheme, message, signature }: SignatureCheck,
): Promise<CheckResult> {
  const digest = await digestOf(message, setting.data);
  try {
    const claim: SignatureClaim =
      scheme === 'pkcs1'
        ? { digest, signature, isBy: () => true, enclosed: () => [] }
        : readSignedData(signature, digest, scheme === 'cms-detached');
    return judge(setting, claim, key);
  } catch (error) {
    if (error instanceof Asn1Error) return failure('invalid', error.message);
    throw error;
  }
}
