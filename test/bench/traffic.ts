// The bundles of a scenario: made from a template, so that the source costs next to nothing.
import { createHmac, randomBytes } from 'node:crypto';
import { processBpsec } from '@caravan/bpsec';
import { addBabs, authenticateHop, processBsp } from '@caravan/bsp';
import {
  blockKind,
  crcOf,
  createBundle,
  encodePrimary,
  encodeToBytes,
  payloadOf,
  withPrimary,
  type Bundle,
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import { cryptoFromFiles } from '@caravan/keys';
import type { Keys } from './keys.js';
import { endpoint, RELAY_NODE, sinkNode, SOURCE_NODE } from './scenario.js';
import type { Scenario, Security } from './scenario.js';

/** From here to 2^28, a sequence number has four bytes both as an SDNV and in CBOR. */
export const FIRST_SEQUENCE = 2 ** 21;
const LIFETIME_MS = 3_600_000;
const COPIED_BYTES = 2048;
const BAB_MAC_BYTES = 20;
/** A BAB's result is the MAC, its type and its length. */
const BAB_RESULT_BYTES = BAB_MAC_BYTES + 2;

const ADDED: Record<Security, readonly string[]> = {
  none: [],
  bpsec: ['bib', 'bcb'],
  'bpsec-wrapped': ['bib', 'bcb'],
  bab: ['bab'],
  pib: ['pib'],
  pcb: ['pcb'],
};

interface Template {
  readonly wire: Buffer;
  readonly sequenceAt: number;
  readonly primaryEnd: number;
}

export class Traffic {
  readonly payload: Buffer;
  private readonly templates: Template[] = [];

  private constructor(
    private readonly scenario: Scenario,
    private readonly keys: Keys,
    private readonly crypto: Crypto,
  ) {
    this.payload = randomBytes(scenario.payloadBytes);
  }

  static async create(scenario: Scenario, keys: Keys): Promise<Traffic> {
    const crypto = await cryptoFromFiles(keys.sinkFiles(scenario.security));
    const traffic = new Traffic(scenario, keys, crypto);
    for (let sink = 0; sink < scenario.neighbours; sink++) {
      traffic.templates.push(await traffic.template(sink));
    }
    return traffic;
  }

  /** The bundle with this sequence number, in pieces. A large payload is not copied. */
  bundle(sequence: number): Buffer[] {
    const {
      wire: template,
      sequenceAt,
      primaryEnd,
    } = this.templates[sequence % this.templates.length]!;
    const own = Math.min(template.length, COPIED_BYTES);
    const wire = Buffer.from(template.subarray(0, own));
    const pieces = own < template.length ? [wire, template.subarray(own)] : [wire];
    if (this.scenario.format === 'bp7') {
      wire.writeUInt32BE(sequence, sequenceAt);
      wire.writeUInt16BE(0, primaryEnd - 2);
      wire.writeUInt16BE(crcOf('crc16', wire, 0, 1, primaryEnd), primaryEnd - 2);
      return pieces;
    }
    for (let at = 0; at < 4; at++) {
      wire[sequenceAt + at] = ((sequence >> (21 - 7 * at)) & 0x7f) | (at < 3 ? 0x80 : 0);
    }
    if (this.scenario.security === 'bab') {
      const mac = createHmac('sha1', this.keys.bab.bytes).update(
        wire.subarray(0, -BAB_RESULT_BYTES),
      );
      wire.set(mac.digest(), wire.length - BAB_MAC_BYTES);
    }
    return pieces;
  }

  /** What is cheap enough to check of every bundle. Throws if it is wrong. */
  check(bundle: Bundle): void {
    const added = ADDED[this.scenario.security];
    for (const kind of added) {
      if (bundle.blocks.some(({ type }) => blockKind(bundle.format, type) === kind)) continue;
      throw new Error(`a bundle arrived without a ${kind.toUpperCase()}`);
    }
    const payload = payloadOf(bundle) as Uint8Array;
    const encrypted = added.includes('bcb') || added.includes('pcb');
    if (payload.length !== this.payload.length || this.payload.equals(payload) === encrypted) {
      throw new Error(encrypted ? 'a payload is not the ciphertext' : 'a payload arrived changed');
    }
  }

  /** Verifies and decrypts, as the destination would. Throws if that fails. */
  async open(bundle: Bundle): Promise<void> {
    const { security, format } = this.scenario;
    if (security === 'none') return;
    const hop = { dialect: 'ibr-dtn', isLocal: () => true, keyFor: () => ({}) } as const;
    const receiver = { decide: () => ({ role: 'acceptor', key: {} }) as const };
    const opened =
      security === 'bab'
        ? await authenticateHop(bundle, hop, this.crypto)
        : await (format === 'bp7' ? processBpsec : processBsp)(bundle, receiver, this.crypto);
    if (!opened.ok) throw new Error(`a bundle does not verify: ${opened.detail}`);
    if (!this.payload.equals(payloadOf(opened.bundle) as Uint8Array)) {
      throw new Error('a payload does not decrypt to what was sent');
    }
  }

  private async template(sink: number): Promise<Template> {
    const { format, custody, security, pattern } = this.scenario;
    const plain = createBundle({
      format,
      source: endpoint(SOURCE_NODE, 1),
      destination: endpoint(pattern === 'receive' ? RELAY_NODE : sinkNode(sink), 1),
      createdAtMs: Date.now(),
      sequence: FIRST_SEQUENCE,
      lifetimeMs: LIFETIME_MS,
      handling: { custody },
      payload: this.payload,
    });
    let bundle = custody ? withPrimary(plain, { custodian: endpoint(SOURCE_NODE) }) : plain;
    if (security === 'bab') {
      const sealed = await addBabs(
        bundle,
        { dialect: 'ibr-dtn', keys: [{ key: {} }] },
        this.crypto,
      );
      if (!sealed.ok) throw new Error(sealed.detail);
      bundle = sealed.bundle;
    }
    const primary = encodePrimary(bundle);
    const next = encodePrimary(withPrimary(bundle, { sequence: FIRST_SEQUENCE + 1 }));
    const start = format === 'bp7' ? 1 : 0;
    return {
      wire: Buffer.from(encodeToBytes(bundle)),
      sequenceAt: start + primary.findIndex((byte, at) => byte !== next[at]) - 3,
      primaryEnd: start + primary.length,
    };
  }
}
