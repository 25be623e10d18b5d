// What is measured without traffic: a node's start and idle memory, and the bare token.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findSoftHsm } from '@caravan/platform';
import ck from 'pkcs11js';
import { TestNode } from '../harness/node.js';
import { freePort } from '../harness/ports.js';
import { releaseAll, tempDir } from '../harness/resources.js';
import type { Schedule } from './contest.js';
import { processesOf } from './relays/caravan.js';
import { median } from './statistics.js';
import { proportionalMegabytes, residentMegabytes } from './usage.js';

export interface Figure {
  readonly title: string;
  readonly value: number;
  readonly unit: string;
}

const IDLE_MS = 3000;
const PIN = 'benchmark';
/** As many as `keys.sessions` has by default. */
const SESSIONS = 4;

async function timeToStart(node: TestNode): Promise<number> {
  const startMs = performance.now();
  const started = node.start();
  await new Promise((resolve) => node.up.child.stdout.once('data', resolve).once('close', resolve));
  const elapsedMs = performance.now() - startMs;
  await started;
  return elapsedMs / 1000;
}

async function start({ runs }: Schedule): Promise<Figure[]> {
  const [first, again]: [number[], number[]] = [[], []];
  const memory: Figure[] = [];
  for (let run = 1; run <= runs; run++) {
    const node = new TestNode({ settings: { metrics: `127.0.0.1:${await freePort()}` } });
    first.push(await timeToStart(node));
    await node.stop();
    again.push(await timeToStart(node));
    if (run === runs) {
      await sleep(IDLE_MS);
      const processes = processesOf(node);
      memory.push(
        {
          title: 'Idle memory, sum of resident sets',
          value: residentMegabytes(processes),
          unit: 'MB',
        },
        {
          title: 'Idle memory, shared pages counted once',
          value: proportionalMegabytes(processes),
          unit: 'MB',
        },
      );
    }
    await node.stop();
  }
  await releaseAll();
  return [
    { title: 'First start, making the token and credentials', value: median(first), unit: 's' },
    { title: 'Later start', value: median(again), unit: 's' },
    ...memory,
  ];
}

/** RSA-2048 signatures by SoftHSM through the same binding, with nothing else around it. */
async function token({ seconds }: Schedule): Promise<Figure[]> {
  const folder = tempDir();
  mkdirSync(join(folder, 'objects'));
  process.env.SOFTHSM2_CONF = join(folder, 'softhsm2.conf');
  writeFileSync(process.env.SOFTHSM2_CONF, `directories.tokendir = ${folder}/objects\n`);
  const api = new ck.PKCS11();
  api.load(findSoftHsm()!);
  api.C_Initialize({ flags: ck.CKF_OS_LOCKING_OK });
  api.C_InitToken(api.C_GetSlotList(true)[0]!, PIN, 'bench'.padEnd(32));
  const [slot] = api.C_GetSlotList(true);
  const open = (): Buffer => api.C_OpenSession(slot!, ck.CKF_SERIAL_SESSION | ck.CKF_RW_SESSION);
  const session = open();
  api.C_Login(session, ck.CKU_SO, PIN);
  api.C_InitPIN(session, PIN);
  api.C_Logout(session);
  api.C_Login(session, ck.CKU_USER, PIN);
  const { privateKey } = api.C_GenerateKeyPair(
    session,
    { mechanism: ck.CKM_RSA_PKCS_KEY_PAIR_GEN },
    [{ type: ck.CKA_MODULUS_BITS, value: 2048 }],
    [{ type: ck.CKA_SIGN, value: true }],
  );
  const digest = Buffer.alloc(51, 1);
  const rate = async (sessions: number): Promise<number> => {
    const startMs = performance.now();
    let signatures = 0;
    const sign = async (own: Buffer): Promise<void> => {
      for (; performance.now() - startMs < seconds * 1000; signatures++) {
        api.C_SignInit(own, { mechanism: ck.CKM_RSA_PKCS }, privateKey);
        await api.C_SignAsync(own, digest, Buffer.alloc(256));
      }
    };
    await Promise.all(Array.from({ length: sessions }, open).map(sign));
    return (signatures * 1000) / (performance.now() - startMs);
  };
  const figures = [
    { title: 'Bare token, RSA-2048 signatures, one session', value: await rate(1), unit: '/s' },
    {
      title: `Bare token, RSA-2048 signatures, ${SESSIONS} sessions`,
      value: await rate(SESSIONS),
      unit: '/s',
    },
  ];
  api.C_Finalize();
  delete process.env.SOFTHSM2_CONF;
  await releaseAll();
  return figures;
}

export const AT_REST = { token, start };
