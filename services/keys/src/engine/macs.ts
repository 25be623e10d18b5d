import { timingSafeEqual } from 'node:crypto';
import type { CheckResult, MacCheck, MacRequest, MacResult } from '@caravan/crypto';
import { failure, isFailure } from '../keyring/key-ring.js';
import { DIGEST_BYTES } from '../keyring/material.js';
import { chunksOf } from './message.js';
import { hmacNeed } from './needs.js';
import { secretsToTry, secretToSend } from './secrets.js';
import type { Setting } from './setting.js';

export async function mac(setting: Setting, request: MacRequest): Promise<MacResult> {
  const key = await secretToSend(setting, request.key, 'mac', hmacNeed(request.hash));
  if (isFailure(key)) return key;
  const value = await key.secret.hmac(request.hash, chunksOf(request.message, setting.data));
  return { ok: true, keyId: key.keyId, wrappedKeys: key.wrappedKeys, mac: value };
}

export async function verifyMac(setting: Setting, check: MacCheck): Promise<CheckResult> {
  const candidates = secretsToTry(setting, check.key, 'mac', hmacNeed(check.hash));
  if (isFailure(candidates)) return candidates;
  if (check.mac.length !== DIGEST_BYTES[check.hash]) {
    return failure('invalid', `the MAC does not have ${DIGEST_BYTES[check.hash]} bytes`);
  }
  for (const candidate of candidates) {
    const secret = await candidate.secret();
    const expected = await secret.hmac(check.hash, chunksOf(check.message, setting.data));
    if (timingSafeEqual(expected, check.mac)) return { ok: true, keyId: candidate.keyId };
  }
  return failure('invalid', 'the MAC does not match');
}
