import { X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { CaravanClient, operatorApi } from '@caravan/client';
import {
  AccessGrant,
  Admitted,
  CustodyServiceDefinition,
  OriginKind,
  ReceiveRequest,
  SecurityServiceDefinition,
} from '@caravan/contracts';
import { start as startCustody } from '@caravan/custody';
import { start as startGateway } from '@caravan/gateway';
import { createAuthority, issueCertificate } from '@caravan/keys';
import { start as startRouting } from '@caravan/routing';
import {
  freePort,
  startNats,
  startService,
  testConfig,
  waitFor,
  writeFiles,
} from '../harness/index.js';

/**
 * The real gateway, custody and routing on a real server. The test plays security: it passes every
 * submission on to custody, unless `onSubmit` is set.
 */
export async function startApi(settings = {}) {
  const nats = await startNats();
  const config = testConfig(nats, settings);
  const authority = await createAuthority('test');
  const clients: CaravanClient[] = [];

  async function certify(commonName, by = authority) {
    const { cert, key } = await issueCertificate(by, { commonName, days: 1 });
    return { ca: Buffer.from(authority.cert), cert: Buffer.from(cert), key: Buffer.from(key) };
  }

  async function saveCredentials(holder, folder = join(config.credentials, holder)) {
    const { ca, cert, key } = await certify(holder);
    return writeFiles(folder, { 'ca.pem': ca, 'cert.pem': cert, 'key.pem': key });
  }

  async function addGateway(address?: string) {
    const listen = address ?? `127.0.0.1:${await freePort('tcp')}`;
    const own = { ...config, api: { ...config.api, listen } };
    return { address: listen, ...(await startService('gateway', own, startGateway)) };
  }

  function connect(credentials, options = {}) {
    const client = new CaravanClient({ address: api.gateway.address, credentials, ...options });
    clients.push(client);
    return client;
  }

  await saveCredentials('gateway');
  const security = await startService('security', config);
  const custodyCalls = security.context.bus.caller(CustodyServiceDefinition);
  const store = (submissions, protection?) =>
    custodyCalls.receive(
      ReceiveRequest.fromPartial({
        origin: { kind: OriginKind.APPLICATION },
        admitted: submissions.map((each) => Admitted.fromPartial({ ...each, protection })),
      }),
    );
  security.context.bus.serve(SecurityServiceDefinition, {
    submit: ({ submissions }) => (api.onSubmit ?? store)(submissions),
    originate: ({ submissions }) => store(submissions),
  } as never);

  const api = {
    nats,
    config,
    store,
    certify,
    saveCredentials,
    connect,
    addGateway,
    security,
    onSubmit: undefined,
    routing: await startService('routing', config, startRouting),
    custody: await startService('custody', config, startCustody),
    gateway: await addGateway(),
    operator: undefined as unknown as CaravanClient,

    /** Issues credentials, grants them a role, and connects with them. */
    async grant(holder, role, endpoints: string[] = [], credentials?) {
      const own = credentials ?? (await certify(holder));
      const { fingerprint256 } = new X509Certificate(own.cert);
      const fingerprint = fingerprint256.replaceAll(':', '').toLowerCase();
      const grants = [AccessGrant.fromPartial({ holder, role, endpoints, fingerprint })];
      await operatorApi(api.operator.connection).grantAccess({ grants });
      return connect(own);
    },

    async stop() {
      clients.forEach((client) => client.close());
      await Promise.all([api.gateway, api.custody, api.routing].map((each) => each.stop()));
      await security.stop();
    },
  };
  api.operator = connect(await saveCredentials('operator'));
  await waitFor('custody', () => custodyCalls.inventory({}));
  return api;
}

/** Takes what waits for a registration, and acknowledges it. */
export async function drain(client: CaravanClient, endpoint: string, options = {}) {
  const texts: string[] = [];
  for await (const delivery of await client.subscribe({ endpoint, poll: true, ...options })) {
    texts.push(String(await delivery.bytes()));
    await delivery.acknowledge();
  }
  return texts;
}
