import { createPublicKey } from 'node:crypto';
import { KeyRing } from '../keyring/key-ring.js';
import type { Key } from '../keyring/key.js';
import { modulusBytes } from '../software/rsa.js';
import { findKeyObjects, type KeyObjects } from '../token/objects.js';
import { TokenPrivateKey } from '../token/token-private-key.js';
import { TokenSecret } from '../token/token-secret.js';
import type { Token } from '../token/token.js';
import { parseCertificate } from '../x509/certificate.js';
import { parseRevocationList, type RevocationList } from '../x509/revocation-list.js';
import { Trust, type Anchor } from '../x509/trust.js';
import { Ledger } from './ledger.js';
import { idOf, type KeyRecord, type ListRecord } from './records.js';

/** A key in the token, with its record. */
export interface HeldKey extends Key {
  readonly record: KeyRecord;
}

export interface HeldList extends RevocationList {
  readonly record: ListRecord;
}

const fromBase64 = (text: string): Buffer => Buffer.from(text, 'base64');

function anchorOf({ purposes, life, certificates: [certificate] }: Key): Anchor[] {
  const isWithdrawn = (life.revokedAtMs ?? life.destroyedAtMs) !== undefined;
  if (!purposes.includes('certify') || isWithdrawn || certificate === undefined) return [];
  return [{ certificate, notAfterMs: life.notAfterMs }];
}

/** The oldest name first, and within a name the newest version first. */
function inRingOrder(records: KeyRecord[]): KeyRecord[] {
  const firstOrder = new Map<string, number>();
  for (const { name, order } of records) {
    firstOrder.set(name, Math.min(order, firstOrder.get(name) ?? order));
  }
  const rank = ({ name }: KeyRecord): number => firstOrder.get(name) ?? 0;
  return records.sort((a, b) => rank(a) - rank(b) || b.version - a.version);
}

/** What the token holds, as seen under one login. */
export class Holdings {
  readonly ledger: Ledger;
  keys: readonly HeldKey[] = [];
  lists: readonly HeldList[] = [];
  ring = new KeyRing([], new Trust([], []));
  private generation = 0;
  private objects = new Map<string, KeyObjects>();
  private readonly materials = new Map<string, TokenSecret | TokenPrivateKey>();

  constructor(readonly token: Token) {
    this.ledger = new Ledger(token);
  }

  /** Brings the keys into step with the ledger. */
  rebuild(): void {
    if (this.generation === this.ledger.generation) return;
    const earlier = new Map(this.keys.map((key) => [key.record, key]));
    this.keys = inRingOrder(this.ledger.records('key')).map(
      (record) => earlier.get(record) ?? this.keyOf(record),
    );
    this.lists = this.ledger.records('list').map(
      (record) =>
        this.lists.find((list) => list.record === record) ?? {
          ...parseRevocationList(fromBase64(record.der)),
          record,
        },
    );
    this.ring = new KeyRing(this.keys, new Trust(this.keys.flatMap(anchorOf), this.lists));
    this.generation = this.ledger.generation;
  }

  /** Lets go of what this replica still has of keys that were destroyed. */
  release(keys: readonly HeldKey[]): void {
    for (const { id } of keys) {
      this.materials.get(id)?.release();
      this.materials.delete(id);
    }
  }

  /** Destroyed keys that have not been released. */
  unreleased(): HeldKey[] {
    return this.keys.filter(({ id, life }) => life.destroyedAtMs && this.materials.has(id));
  }

  private objectsOf(id: string): KeyObjects {
    if (!this.objects.has(id)) this.objects = findKeyObjects(this.token);
    return this.objects.get(id) ?? {};
  }

  private keyOf(record: KeyRecord): HeldKey {
    const { name, owners, purposes, life, pinned, formerCertificates, placed } = record;
    const id = idOf(record);
    const certificates = record.certificates.map((der) => parseCertificate(fromBase64(der)));
    const publicKey = record.publicKey
      ? createPublicKey({ key: fromBase64(record.publicKey), format: 'der', type: 'spki' })
      : undefined;
    if (placed && life.destroyedAtMs === undefined && !this.materials.has(id)) {
      const objects = (): KeyObjects => this.objectsOf(placed.objectId);
      const material = publicKey
        ? new TokenPrivateKey(this.token, objects, modulusBytes(publicKey))
        : new TokenSecret(this.token, objects, placed);
      this.materials.set(id, material);
    }
    const material = life.destroyedAtMs === undefined ? this.materials.get(id) : undefined;
    return {
      ...{ id, name, owners, purposes, life, pinned, record },
      ...{ publicKey, certificates, formerCertificates },
      secret: material instanceof TokenSecret ? material : undefined,
      privateKey: material instanceof TokenPrivateKey ? material : undefined,
    };
  }
}
