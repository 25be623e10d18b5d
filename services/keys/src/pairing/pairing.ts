import type { NodeId } from '@caravan/bundle';
import type {
  AcceptPairingRequest,
  OfferPairingRequest,
  OfferPairingResponse,
  Pairing,
} from '@caravan/contracts';
import type { FileKey } from '../key-files/contents.js';
import { stateOf } from '../keyring/life.js';
import { isPeerKey } from '../management/configured.js';
import { describeKeys } from '../management/describe.js';
import type { Desk } from '../management/desk.js';
import { draftOf, fingerprintOf, ownerOf } from '../management/drafts.js';
import { hasCertificateOf, renewal } from '../management/import.js';
import { invalid, Refusal, unmet } from '../management/refusal.js';
import { checkNoGap, succeed } from '../management/succession.js';
import { changeoverOf, DAY_MS, lifeOf, timeText } from '../management/times.js';
import type { HeldKey } from '../store/holdings.js';
import { randomFromToken } from '../token/objects.js';
import { ensurePairingKey, readCard, type Card } from './card.js';
import { openPackage, readPackage, sealPackage, type Contents } from './key-package.js';

/** Time for the package to get there, when traffic is flowing under an earlier secret. */
const DEFAULT_DELAY_MS = 3_600_000;
const PACKAGE_LIFETIME_MS = 90 * DAY_MS;
const SECRET_BYTES = { mac: 64, encrypt: 32 } as const;

type Step = () => HeldKey[];
type Peer = Pick<Card, 'node' | 'fingerprint'>;

function knownPairingKey(desk: Desk, node: NodeId): HeldKey | undefined {
  const isTheirs = (key: HeldKey): boolean =>
    key.purposes.includes('pair') && key.owners[0] === node;
  return desk.keys.find((key) => isTheirs(key) && desk.isAccepted(key));
}

function counter(desk: Desk, name: string): number {
  return desk.holdings.ledger.records('counter').find((each) => each.name === name)?.value ?? 0;
}

/** The keys on a card count for its node alone, whatever else their certificates name. */
function stepsForCard(desk: Desk, card: Card): Step[] {
  if (desk.ownIds.includes(card.node)) throw invalid("this is this node's own card");
  const common = { owner: card.node, origin: 'paired', life: {}, pin: true } as const;
  const stepFor = (entry: FileKey, name: string, graceMs: number): Step => {
    const held = desk.keys.find(
      (key) => key.record.fingerprint === fingerprintOf(entry) && key.owners.includes(card.node),
    );
    if (held && entry !== card.pairingKey && !desk.isAccepted(held)) return () => [];
    if (held && desk.isAccepted(held)) {
      const isOld = held.record.formerCertificates.includes(entry.certificates[0]?.reference ?? '');
      const renew =
        isOld || hasCertificateOf(held, entry) ? () => held : renewal(desk, held, entry, true);
      return () => [renew()];
    }
    const purposes = entry === card.pairingKey ? (['pair'] as const) : undefined;
    const draft = draftOf(desk, entry, { ...common, name: `${card.node}/${name}`, purposes });
    return () => succeed(desk, draft, { atMs: desk.nowMs, graceMs }, 'pair');
  };
  return [
    stepFor(card.pairingKey, 'pairing', 0),
    ...card.keys.map((entry) => stepFor(entry, `public/${entry.name}`, desk.config.keys.grace)),
  ];
}

/** The new secrets also take over from the one that `--peer-key` gave. */
function stepsForSecrets(desk: Desk, node: NodeId, contents: Contents): Step[] {
  const { startsAtMs, graceMs, notBeforeMs, notAfterMs } = contents;
  const changeover = changeoverOf(desk, { atMs: startsAtMs, graceMs });
  const life = lifeOf(desk, { notBeforeMs, notAfterMs });
  return contents.keys.map(({ kid, k }): Step => {
    const entry = { kind: 'secret', bytes: Buffer.from(k, 'base64url') } as const;
    const name = `${node}/${kid}`;
    const draft = draftOf(desk, entry, {
      name,
      owner: node,
      purposes: [kid],
      origin: 'paired',
      life,
    });
    checkNoGap(draft, changeover.atMs);
    // An acceptance that a crash cut short is finished by accepting again.
    const held = desk
      .versions(name)
      .filter(({ record }) => record.fingerprint === draft.fingerprint);
    const peerKeys = (): HeldKey[] =>
      desk.keys.filter((key) => isPeerKey(key) && key.owners[0] === node);
    return () => (held.length > 0 ? held : succeed(desk, draft, changeover, 'pair', peerKeys()));
  });
}

function carryOut(
  desk: Desk,
  steps: readonly Step[],
  own: HeldKey,
  other: Peer,
  contents: Contents,
): Pairing {
  return {
    node: other.node,
    fingerprint: other.fingerprint,
    ownFingerprint: own.record.fingerprint,
    startsAtMs: Math.max(desk.nowMs, contents.startsAtMs ?? 0),
    keys: describeKeys(
      desk,
      steps.flatMap((step) => step()),
    ),
  };
}

async function recipientOf(desk: Desk, request: OfferPairingRequest): Promise<Card> {
  const node = ownerOf(request.node);
  if (request.card.length > 0) {
    const card = await readCard(request.card);
    if (node === undefined || node === card.node) return card;
    throw unmet(`this is the card of ${card.node}, not of ${node}`);
  }
  const { publicKey, record } = (node && knownPairingKey(desk, node)) ?? {};
  if (!node || !publicKey || !record) {
    throw unmet(
      `${node ?? 'the other node'} has not been paired with this one, so its card is needed`,
    );
  }
  const pairingKey = { kind: 'asymmetric', publicKey, certificates: [] } as const;
  return { node, pairingKey, fingerprint: record.fingerprint, keys: [] };
}

export async function offerPairing(
  desk: Desk,
  request: OfferPairingRequest,
): Promise<OfferPairingResponse> {
  const card = await recipientOf(desk, request);
  const { node } = card;
  const own = await ensurePairingKey(desk);
  const isInUse = desk.keys.some(
    (key) => key.secret && key.owners[0] === node && stateOf(key.life, desk.nowMs) === 'active',
  );
  const atMs = request.changeover?.atMs ?? desk.nowMs + (isInUse ? DEFAULT_DELAY_MS : 0);
  const changeover = changeoverOf(desk, { ...request.changeover, atMs });
  const sent = `to ${card.fingerprint}`;
  const contents: Contents = {
    ...{ version: 1, from: desk.config.id, to: node, sender: own.record.fingerprint },
    serial: Math.max(desk.nowMs, counter(desk, sent) + 1),
    expiresAtMs: changeover.atMs + PACKAGE_LIFETIME_MS,
    startsAtMs: changeover.atMs > desk.nowMs ? changeover.atMs : undefined,
    graceMs: changeover.graceMs,
    ...lifeOf(desk, request.validity),
    keys: (['mac', 'encrypt'] as const).map((kid) => {
      const secret = randomFromToken(desk.holdings.token, SECRET_BYTES[kid]);
      return { kty: 'oct', kid, k: Buffer.from(secret).toString('base64url') };
    }),
  };
  const steps = [...stepsForCard(desk, card), ...stepsForSecrets(desk, node, contents)];
  const keyPackage = await sealPackage(desk, own, card.pairingKey.publicKey, contents);
  desk.save({ type: 'counter', name: sent, value: contents.serial });
  return { keyPackage, pairing: carryOut(desk, steps, own, card, contents) };
}

async function recognise(desk: Desk, sender: Peer, request: AcceptPairingRequest): Promise<void> {
  const card = request.card.length > 0 ? await readCard(request.card) : undefined;
  const typed = request.fingerprint.replace(/[\s:-]/g, '').toLowerCase();
  const expected =
    card?.fingerprint ?? (typed || knownPairingKey(desk, sender.node)?.record.fingerprint);
  if (expected === sender.fingerprint && (card?.node ?? sender.node) === sender.node) return;
  const claim = `the key package says that it is from ${sender.node}, with the fingerprint ${sender.fingerprint}`;
  throw new Refusal(
    'PERMISSION_DENIED',
    expected === undefined
      ? `${claim}, which is not known here; give that node's card, or its fingerprint once its operator has confirmed it`
      : `${claim}, and not from ${card?.node ?? 'the one'} with ${expected}`,
  );
}

export async function acceptPairing(desk: Desk, request: AcceptPairingRequest): Promise<Pairing> {
  const unopened = await readPackage(request.keyPackage);
  const { sender } = unopened;
  await recognise(desk, sender, request);
  const [contents, own] = await openPackage(desk, unopened);
  const taken = `from ${sender.fingerprint}`;
  if (contents.serial <= counter(desk, taken)) {
    throw unmet(
      `this key package is a replay: it, or a later one from ${sender.node}, was accepted before`,
    );
  }
  if (desk.nowMs > contents.expiresAtMs) {
    throw unmet(`the key package expired at ${timeText(contents.expiresAtMs)}`);
  }
  const steps = [...stepsForCard(desk, sender), ...stepsForSecrets(desk, sender.node, contents)];
  const pairing = carryOut(desk, steps, own, sender, contents);
  desk.save({ type: 'counter', name: taken, value: contents.serial });
  return pairing;
}
