import type { DestroyKeyRequest, RotateKeyRequest } from '@caravan/contracts';
import { stateOf } from '../keyring/life.js';
import { modulusBytes } from '../software/rsa.js';
import type { HeldKey } from '../store/holdings.js';
import { destroyObjects } from '../token/objects.js';
import { isDestroyed, type Desk, type Draft } from './desk.js';
import { draftOf } from './drafts.js';
import { draftKeyPair, draftSecret } from './generate.js';
import { keysIn, openFile } from './import.js';
import { invalid, unmet } from './refusal.js';
import { checkNoGap, reinstate, retire, succeed } from './succession.js';
import { changeoverOf, lifeOf, timeText, type Changeover } from './times.js';

async function nextFromFile(desk: Desk, old: HeldKey, request: RotateKeyRequest): Promise<Draft> {
  const { name, purposes, owners, record } = old;
  const file = await openFile(request.file);
  const [only, ...more] = keysIn(file, name, false);
  if (!only || more.length > 0)
    throw invalid(`${file.file} must hold one key; choose one by its kid`);
  const terms = { name, purposes, owner: owners[0], pin: request.pin, origin: 'imported' } as const;
  const draft = draftOf(desk, only.entry, { ...terms, life: lifeOf(desk, request.validity) });
  if (draft.kind !== record.kind)
    throw invalid(`${old.id} is of the kind ${record.kind}, and this is not`);
  const same = desk.versions(name).find((key) => key.record.fingerprint === draft.fingerprint);
  if (same && !isDestroyed(same))
    throw unmet(
      `this key is ${same.id} already; \`caravan keys import\` takes a new certificate for it`,
    );
  return draft;
}

function nextGenerated(
  desk: Desk,
  old: HeldKey,
  request: RotateKeyRequest,
): Draft | Promise<Draft> {
  const { name, purposes, publicKey, record } = old;
  const order = { name, purposes, life: lifeOf(desk, request.validity) };
  if (record.kind === 'pair' && publicKey) {
    desk.warnings.push(
      `other nodes need the new certificate: give them \`caravan keys export ${name}\`, or pair again`,
    );
    const bits = [2048, 3072].find((size) => size >= modulusBytes(publicKey) * 8) ?? 4096;
    return draftKeyPair(desk, { ...order, bits });
  }
  const [owner = desk.config.id] = old.owners;
  if (record.origin === 'generated') {
    return draftSecret(desk, { ...order, bits: (record.placed?.lengthBytes ?? 0) * 8 }, owner);
  }
  const pairing = record.kind === 'secret' ? `, or run \`caravan keys pair ${owner}\`` : '';
  throw unmet(`the next ${name} has to be known elsewhere too: give it as a file${pairing}`);
}

export async function rotate(desk: Desk, request: RotateKeyRequest): Promise<HeldKey[]> {
  const [old] = desk.find(request.name);
  const changeover = changeoverOf(desk, request.changeover);
  checkNoGap({ name: old.name, life: lifeOf(desk, request.validity) }, changeover.atMs);
  const draft = await (request.file ? nextFromFile : nextGenerated)(desk, old, request);
  return succeed(desk, draft, changeover, 'rotate');
}

export function retireKeys(desk: Desk, reference: string, changeover: Changeover): HeldKey[] {
  return desk
    .find(reference)
    .map((key) => (desk.isAccepted(key) ? retire(desk, key, changeover) : key));
}

/** Ends the keys, then lets those that they were to replace carry on. */
function end(desk: Desk, keys: readonly HeldKey[], step: (key: HeldKey) => HeldKey): HeldKey[] {
  const ended = keys.map(step);
  return [...ended, ...keys.flatMap((key) => reinstate(desk, key))];
}

export function revoke(desk: Desk, reference: string, reason: string): HeldKey[] {
  return end(desk, desk.find(reference), (key) => {
    if (key.life.revokedAtMs !== undefined) return key;
    return desk.update(key, { life: { ...key.life, revokedAtMs: desk.nowMs } }, 'revoke', reason);
  });
}

/** Why a key should not be destroyed yet. A revoked key serves no bundle, wherever that is. */
function reasonToKeep(desk: Desk, key: HeldKey, stored: number | undefined): string | undefined {
  const { id, life } = key;
  const state = stateOf(life, desk.nowMs);
  if (state === 'revoked' || state === 'expired' || state === 'not-yet-valid') return undefined;
  if (stored === undefined) return `stored bundles may need ${id}: the store could not be asked`;
  if (stored > 0) return `${stored} stored bundle${stored === 1 ? '' : 's'} may need ${id}`;
  if (life.retiresAtMs === undefined || state !== 'retired') {
    return `${id} is ${state}, and bundles on their way may need it; retire or revoke it first`;
  }
  const until = timeText(life.notAfterMs ?? life.retiresAtMs);
  return `bundles on their way may need ${id} until ${until}`;
}

/** The first stage: no operation starts under the keys any more. {@link erase} is the second. */
export function condemn(desk: Desk, request: DestroyKeyRequest): HeldKey[] {
  const keys = desk.find(request.key);
  const reasons = keys.flatMap((key) => reasonToKeep(desk, key, request.storedBundles) ?? []);
  if (reasons.length > 0 && !request.force)
    throw unmet(`${reasons[0]}; --force destroys it anyway`);
  const detail = reasons.length > 0 ? `forced, although ${reasons[0]}` : undefined;
  return end(desk, keys, (key) =>
    desk.update(key, { life: { ...key.life, destroyedAtMs: desk.nowMs } }, 'destroy', detail),
  );
}

export const awaitsErasure = (key: HeldKey): boolean =>
  isDestroyed(key) && key.record.placed !== undefined;

/** Removes destroyed keys from the token. Their records stay. */
export function erase(desk: Desk, keys: readonly HeldKey[]): void {
  for (const { record } of desk.keys.filter((key) => keys.some(({ id }) => id === key.id))) {
    if (record.placed === undefined || record.life.destroyedAtMs === undefined) continue;
    destroyObjects(desk.holdings.token, record.placed.objectId);
    desk.save({ ...record, placed: undefined });
  }
}
