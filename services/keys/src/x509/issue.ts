import { createHash, createPublicKey, randomBytes, sign, type KeyObject } from 'node:crypto';
import {
  AlgorithmIdentifier,
  AuthorityKeyIdentifier,
  Certificate,
  Extensions,
  id_ce_authorityKeyIdentifier,
  id_ce_subjectKeyIdentifier,
  KeyIdentifier,
  SubjectKeyIdentifier,
  SubjectPublicKeyInfo,
  TBSCertificate,
  Validity,
  Version,
  type Extension,
  type Name,
} from '@peculiar/asn1-x509';
import { parseAsn1, toArrayBuffer, toDer } from '../asn1.js';
import { OID } from '../oids.js';
import { extension, extensionsOf, subjectOf, type Profile } from './profile.js';

/** An RSA or elliptic-curve key that signs with SHA-256, wherever it is kept. */
export interface Signer {
  readonly publicKey: KeyObject;
  sign(bytes: Uint8Array): Promise<Uint8Array>;
}

export interface Issuer extends Signer {
  readonly name: Name;
}

export interface Period {
  readonly notBeforeMs: number;
  readonly notAfterMs: number;
}

const SERIAL_BYTES = 16;
const keyIdentifiers = new WeakMap<KeyObject, Buffer>();

export function softwareSigner(privateKey: KeyObject): Signer {
  return {
    publicKey: createPublicKey(privateKey),
    sign: (bytes) => Promise.resolve(sign('sha256', bytes, privateKey)),
  };
}

export function publicKeyInfo(publicKey: KeyObject): SubjectPublicKeyInfo {
  const der = publicKey.export({ type: 'spki', format: 'der' });
  return parseAsn1(der, SubjectPublicKeyInfo, 'public key');
}

/** RFC 5280 §4.2.1.2, the first method. */
export function keyIdentifier(publicKey: KeyObject): Buffer {
  let identifier = keyIdentifiers.get(publicKey);
  if (identifier === undefined) {
    const bits = Buffer.from(publicKeyInfo(publicKey).subjectPublicKey);
    keyIdentifiers.set(publicKey, (identifier = createHash('sha1').update(bits).digest()));
  }
  return identifier;
}

export function signatureAlgorithmOf({ publicKey }: Signer): AlgorithmIdentifier {
  return new AlgorithmIdentifier(
    publicKey.asymmetricKeyType === 'rsa'
      ? { algorithm: OID.sha256WithRsa, parameters: null }
      : { algorithm: OID.ecdsaWithSha256 },
  );
}

export function authorityKeyExtension({ publicKey }: Signer): Extension {
  const identifier = { keyIdentifier: new KeyIdentifier(keyIdentifier(publicKey)) };
  return extension(id_ce_authorityKeyIdentifier, new AuthorityKeyIdentifier(identifier));
}

/** Positive, and with no leading zero. */
function newSerialNumber(): ArrayBuffer {
  const serial = randomBytes(SERIAL_BYTES);
  serial.writeUInt8((serial.readUInt8(0) & 0x3f) | 0x40, 0);
  return toArrayBuffer(serial);
}

/** Gives the certificate in DER. */
export async function certify(
  publicKey: KeyObject,
  profile: Profile,
  period: Period,
  issuer: Issuer,
): Promise<Buffer> {
  const signatureAlgorithm = signatureAlgorithmOf(issuer);
  const tbsCertificate = new TBSCertificate({
    version: Version.v3,
    serialNumber: newSerialNumber(),
    signature: signatureAlgorithm,
    issuer: issuer.name,
    validity: new Validity({
      notBefore: new Date(period.notBeforeMs),
      notAfter: new Date(period.notAfterMs),
    }),
    subject: subjectOf(profile),
    subjectPublicKeyInfo: publicKeyInfo(publicKey),
    extensions: new Extensions([
      ...extensionsOf(profile),
      extension(id_ce_subjectKeyIdentifier, new SubjectKeyIdentifier(keyIdentifier(publicKey))),
      authorityKeyExtension(issuer),
    ]),
  });
  const signatureValue = toArrayBuffer(await issuer.sign(toDer(tbsCertificate)));
  return toDer(new Certificate({ tbsCertificate, signatureAlgorithm, signatureValue }));
}

export function selfCertify(signer: Signer, profile: Profile, period: Period): Promise<Buffer> {
  return certify(signer.publicKey, profile, period, { ...signer, name: subjectOf(profile) });
}
