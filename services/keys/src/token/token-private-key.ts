import ck, { type Handle, type Mechanism } from 'pkcs11js';
import type { PrivateKey, RsaPadding } from '../keyring/material.js';
import { digestInfo, keyOrRandom, unpadOrRandom } from '../software/rsa.js';
import { forUse, type KeyObjects } from './objects.js';
import type { Token } from './token.js';

const PKCS1: Mechanism = { mechanism: ck.CKM_RSA_PKCS };
const RAW: Mechanism = { mechanism: ck.CKM_RSA_X_509 };
const OAEP = {
  mechanism: ck.CKM_RSA_PKCS_OAEP,
  parameter: {
    type: ck.CK_PARAMS_RSA_OAEP,
    hashAlg: ck.CKM_SHA_1,
    mgf: ck.CKG_MGF1_SHA1,
    source: 1, // CKZ_DATA_SPECIFIED, with an empty label
  },
};

/** An RSA private key in the token. Its operations run off the event loop. */
export class TokenPrivateKey implements PrivateKey {
  private inUse: Handle | undefined;

  constructor(
    private readonly token: Token,
    private readonly objects: () => KeyObjects,
    private readonly modulusBytes: number,
  ) {}

  async signDigest(digest: Uint8Array): Promise<Uint8Array> {
    const { token } = this;
    const key = this.handle();
    const start = (session: Handle): void => token.api.C_SignInit(session, PKCS1, key);
    return token.perform('Sign', start, digestInfo(digest), this.modulusBytes, false);
  }

  /** Where the token can leave PKCS#1 v1.5 padding on, a wrong one costs no time to report. */
  async openKey(padding: RsaPadding, encrypted: Uint8Array, length: number): Promise<Uint8Array> {
    if (padding === 'oaep') return keyOrRandom(await this.decrypt(OAEP, encrypted), length);
    return this.token.mechanisms.has(RAW.mechanism)
      ? unpadOrRandom(await this.decrypt(RAW, encrypted), length)
      : keyOrRandom(await this.decrypt(PKCS1, encrypted), length);
  }

  release(): void {
    if (this.inUse !== undefined) this.token.remove(this.inUse);
  }

  private async decrypt(mechanism: Mechanism, input: Uint8Array): Promise<Uint8Array | undefined> {
    if (input.length !== this.modulusBytes) return undefined;
    const { token } = this;
    const key = this.handle();
    return token.decrypt(
      (session) => token.api.C_DecryptInit(session, mechanism, key),
      input,
      false,
    );
  }

  private handle(): Handle {
    return (this.inUse ??= forUse(this.token, this.objects().rsa));
  }
}
