import type { KeyServiceServer } from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import type { handleUnaryCall } from '@grpc/grpc-js';
import { issueCertificate, issueList } from '../management/authority.js';
import { describeKey, describeKeys, describeList } from '../management/describe.js';
import { Desk, isDestroyed } from '../management/desk.js';
import { ownerOf, purposeOf } from '../management/drafts.js';
import { draftGenerated } from '../management/generate.js';
import { importFile, openFile, requireFreeName } from '../management/import.js';
import { condemn, erase, retireKeys, revoke, rotate } from '../management/life-cycle.js';
import { exportPublic, requestCertificate } from '../management/public-side.js';
import { Refusal } from '../management/refusal.js';
import { changeoverOf, lifeOf } from '../management/times.js';
import { ensurePairingKey, makeCard } from '../pairing/card.js';
import { acceptPairing, offerPairing } from '../pairing/pairing.js';
import type { TokenStore } from '../store/token-store.js';
import type { Access } from './access.js';
import type { Activity } from './activity.js';
import { statusOf } from './status.js';

type Work<Request, Response> = (desk: Desk, request: Request) => Response | Promise<Response>;

export function keyService(
  context: ServiceContext,
  store: TokenStore,
  access: Access,
  activity: Activity,
): KeyServiceServer {
  function managed<Request, Response>(
    work: (actor: string, request: Request) => Response | Promise<Response>,
  ): handleUnaryCall<Request, Response> {
    return (call, reply) => {
      const run = async (): Promise<Response> => work(access.requireManager(call), call.request);
      run().then(
        (response) => reply(null, response),
        (error: unknown) => reply(statusOf(error, context.log)),
      );
    };
  }

  async function change<T>(actor: string, work: (desk: Desk) => T | Promise<T>): Promise<T> {
    try {
      return await store.change((holdings) => work(new Desk(context, holdings, actor)));
    } finally {
      await context.audit.flush();
    }
  }

  const reading = <Request, Response>(
    work: Work<Request, Response>,
  ): handleUnaryCall<Request, Response> =>
    managed((actor, request) => work(new Desk(context, store.fresh(), actor), request));

  const changing = <Request, Response>(
    work: Work<Request, Response>,
  ): handleUnaryCall<Request, Response> =>
    managed((actor, request) => change(actor, (desk) => work(desk, request)));

  return {
    listKeys: reading((desk, { withDestroyed }) => ({
      keys: describeKeys(
        desk,
        desk.keys.filter((key) => withDestroyed || !isDestroyed(key)),
      ),
      revocationLists: desk.holdings.lists.map(describeList),
      token: desk.holdings.token.login.description,
    })),
    exportKey: reading((desk, { key }) => ({ pem: exportPublic(desk.find(key)[0]) })),

    generateKey: changing(async (desk, { name, purpose, owner, bits, validity }) => {
      requireFreeName(desk, { name });
      const life = lifeOf(desk, validity);
      const order = { name, purposes: [purposeOf(purpose)], bits: bits || undefined, life };
      const key = desk.add(await draftGenerated(desk, order, ownerOf(owner)), 'generate');
      return { key: describeKey(desk, key), warnings: desk.warnings };
    }),
    importKeys: changing(async (desk, { file, name, owner, purposes, validity, pin }) => {
      const { keys, lists } = importFile(desk, await openFile(file), {
        ...{ name, pin, origin: 'imported', owner: ownerOf(owner), life: lifeOf(desk, validity) },
        purposes: purposes.length > 0 ? [...new Set(purposes)].map(purposeOf) : undefined,
      });
      const { warnings } = desk;
      return { keys: describeKeys(desk, keys), revocationLists: lists.map(describeList), warnings };
    }),
    rotateKey: changing(async (desk, request) => ({
      keys: describeKeys(desk, await rotate(desk, request)),
      warnings: desk.warnings,
    })),
    retireKey: changing((desk, { key, changeover }) => ({
      keys: describeKeys(desk, retireKeys(desk, key, changeoverOf(desk, changeover))),
    })),
    revokeKey: changing((desk, { key, reason }) => ({
      keys: describeKeys(desk, revoke(desk, key, reason)),
    })),
    destroyKey: managed(async (actor, request) => {
      const keys = await change(actor, (desk) => condemn(desk, request));
      await activity.drained();
      return change(actor, (desk) => {
        erase(desk, keys);
        return { keys: describeKeys(desk, keys) };
      });
    }),

    requestCertificate: changing(async (desk, { key }) => ({
      pem: await requestCertificate(desk, key),
    })),
    issueCertificate: changing(issueCertificate),
    issueRevocationList: changing(issueList),

    getCard: changing(async (desk) => {
      const key = await ensurePairingKey(desk);
      return {
        card: await makeCard(desk, key),
        node: desk.config.id,
        fingerprint: key.record.fingerprint,
      };
    }),
    offerPairing: changing(offerPairing),
    acceptPairing: changing(async (desk, request) => {
      try {
        return { pairing: await acceptPairing(desk, request) };
      } catch (error) {
        if (error instanceof Refusal) {
          const event = {
            action: 'key-package-refused',
            actor: desk.actor,
            subject: 'key package',
          };
          context.audit({ kind: 'security-failure', ...event, detail: error.message });
        }
        throw error;
      }
    }),
  };
}
