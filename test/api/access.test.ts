import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { operatorApi } from '@caravan/client';
import { AccessGrant, ApplicationServiceService, OperatorServiceService } from '@caravan/contracts';
import { createAuthority } from '@caravan/keys';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { service as health } from 'grpc-health-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { tempDir, waitFor } from '../harness/index.js';
import { drain, startApi } from './in-process.js';

let api;
let camera;
let viewer;
beforeAll(async () => {
  api = await startApi({ api: { access: [{ holder: 'filed', endpoints: ['ipn:1.9'] }] } });
  camera = await api.grant('camera', 'application', ['ipn:1.7', 'ipn:1.7*']);
  viewer = await api.grant('wall', 'viewer');
});
afterAll(() => api.stop());

const denied = { code: 'PERMISSION_DENIED' };
const unauthenticated = { code: 'UNAUTHENTICATED' };

/** Calls any method with an empty request. */
async function callEmpty({ connection }, method) {
  if (method.responseStream) return connection.follow(method, () => ({})).next();
  if (method.requestStream) return connection.write(method, [{}]);
  return connection.call(method, {});
}

const METHODS = Object.entries({ ...ApplicationServiceService, ...OperatorServiceService });

async function methodsOpenTo(client) {
  const open = [];
  for (const [name, method] of METHODS) {
    const error = await callEmpty(client, method).catch((thrown) => thrown);
    if (!/takes the \w+ role/.test(error.message)) open.push(name);
  }
  return open.sort();
}

describe('authentication', () => {
  test('a caller with no certificate gets no answer', async () => {
    const { ca } = await api.certify('anyone');
    const options = { ca, checkServerIdentity: () => undefined };
    const session = connectHttp2(`https://${api.gateway.address}`, options);
    session.on('error', () => undefined);
    const path = ApplicationServiceService.identify.path;
    const request = session.request({ ':method': 'POST', ':path': path }).end();
    const ended = once(request, 'close').then(() => Promise.reject(new Error('closed')));
    await expect(Promise.race([once(request, 'response'), ended])).rejects.toThrow();
    session.destroy();
  });

  test('an operator certificate from another authority is refused', async () => {
    const forged = await api.certify('operator', await createAuthority('test'));
    await expect(api.connect(forged, { patienceMs: 0 }).identify()).rejects.toMatchObject({
      code: expect.stringMatching(/UNAUTHENTICATED|UNAVAILABLE/),
    });
  });

  test("a service's own certificate opens no method of the API", async () => {
    const cla = api.connect(await api.certify('cla'));
    for (const [, method] of [...METHODS, ['check', health.Check]]) {
      await expect(callEmpty(cla, method)).rejects.toMatchObject(unauthenticated);
    }
  });

  test('only the certificate that was granted counts, not another with its name', async () => {
    const twin = api.connect(await api.certify('camera'));
    await expect(twin.identify()).rejects.toMatchObject(unauthenticated);
  });

  test('a grant in the configuration holds for any certificate of that holder', async () => {
    const filed = api.connect(await api.certify('filed'));
    expect(await filed.identify()).toMatchObject({ role: 'application', endpoints: ['ipn:1.9'] });
  });

  test('credentials that Windows has saved as UTF-16 with CRLF still work', async () => {
    const folder = tempDir();
    for (const [name, pem] of Object.entries(await api.certify('filed'))) {
      const text = `\ufeff${String(pem).replaceAll('\n', '\r\n')}`;
      writeFileSync(join(folder, `${name}.pem`), text, 'utf16le');
    }
    expect((await api.connect(folder).identify()).holder).toBe('filed');
  });

  test("the client refuses a server whose certificate is not the gateway's", async () => {
    const { ca, cert, key } = await api.certify('camera');
    const server = new Server();
    const tls = ServerCredentials.createSsl(ca, [{ private_key: key, cert_chain: cert }]);
    const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', tls);
    const client = api.connect(await api.certify('operator'), { address: `127.0.0.1:${port}` });
    await expect(client.identify()).rejects.toMatchObject(unauthenticated);
    server.forceShutdown();
  });

  test('revoking ends open subscriptions, on every replica', async () => {
    const credentials = await api.certify('leaver');
    await api.grant('leaver', 'application', ['ipn:1.8'], credentials);
    const other = await api.addGateway();
    const leaver = api.connect(credentials, { address: other.address });
    const subscription = await leaver.subscribe({ endpoint: 'ipn:1.8' });
    await operatorApi(api.operator.connection).revokeAccess({ holders: ['leaver'] });
    await expect(subscription[Symbol.asyncIterator]().next()).rejects.toThrow(/revoked/);
    await expect(leaver.send({ destination: 'ipn:2.1' }, 'x')).rejects.toMatchObject(
      unauthenticated,
    );
    await other.stop();
  });
});

describe('roles', () => {
  test('a viewer may read, and may not send, receive, cancel or grant', async () => {
    expect(await methodsOpenTo(viewer)).toEqual([
      ...['createSignInLink', 'getStatus', 'identify', 'inspectBundle', 'listAccess'],
      ...['listBundles', 'listRegistrations', 'readAudit', 'summariseDrops'],
      ...['traceBundle', 'verifyAudit'],
    ]);
  });

  test("an application may call none of the operator's methods", async () => {
    expect(await methodsOpenTo(camera)).toEqual(Object.keys(ApplicationServiceService).sort());
  });

  test('a viewer is shown no payload', async () => {
    const { id } = await camera.send({ destination: 'ipn:2.1' }, 'a secret picture');
    const filter = { id };
    const { bundles } = await operatorApi(viewer.connection).listBundles({
      filter,
      withBlocks: true,
    });
    expect(bundles).toHaveLength(1);
    const { head, tail, payload } = bundles[0].blocks;
    expect(Buffer.concat([head, tail]).includes('secret')).toBe(false);
    expect(payload.ranges).toEqual([]);
  });

  test('no grant can be made in the name of a service or of the operator', async () => {
    for (const holder of ['security', 'operator', 'Security', '../keys']) {
      const grants = [
        AccessGrant.fromPartial({ holder, role: 'viewer', fingerprint: '0'.repeat(64) }),
      ];
      await expect(
        operatorApi(api.operator.connection).grantAccess({ grants }),
      ).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
      });
    }
  });
});

describe('granted endpoints', () => {
  test('an application sends only as an endpoint that is granted to it', async () => {
    const destination = 'ipn:2.1';
    expect((await camera.send({ destination }, 'x')).source).toBe('ipn:1.7');
    expect((await camera.send({ destination, source: 'ipn:1.71' }, 'x')).source).toBe('ipn:1.71');
    for (const as of [{ source: 'ipn:1.8' }, { source: 'ipn:1.0' }, { anonymous: true }]) {
      for (const payload of ['small', Buffer.alloc(600_000)]) {
        await expect(camera.send({ destination, ...as }, payload)).rejects.toMatchObject(denied);
      }
    }
  });

  test("an application cannot receive, acknowledge or end another's deliveries", async () => {
    const endpoint = 'ipn:1.40';
    await api.operator.register({ endpoint });
    await api.operator.send({ destination: endpoint }, 'not for the camera');
    const { subscribe, download, acknowledge } = ApplicationServiceService;
    const answers = api.operator.connection.follow(subscribe, () => ({ endpoint }));
    await answers.next();
    const [{ receipt }] = (await answers.next()).value.deliveries;

    const { connection } = camera;
    for (const attempt of [
      () => camera.subscribe({ endpoint }),
      () => camera.register({ endpoint, abandon: true }),
      () => camera.deregister({ endpoint }),
      () => connection.follow(download, () => ({ endpoint, receipt })).next(),
      () => connection.call(acknowledge, { endpoint, receipts: [receipt] }),
    ]) {
      await expect(attempt()).rejects.toMatchObject(denied);
    }
    await connection.call(acknowledge, { endpoint: 'ipn:1.7', receipts: [receipt] });
    expect(await camera.registrations()).toEqual([]);
    await answers.return();
    const left = await waitFor(
      'the delivery',
      async () => (await drain(api.operator, endpoint))[0],
    );
    expect(left).toBe('not for the camera');
  });

  test('an application may cancel and trace only its own bundles', async () => {
    const [own, other] = await Promise.all(
      [camera, api.operator].map((by) => by.send({ destination: 'ipn:2.1' }, 'x')),
    );
    await expect(camera.cancel(own.id, other.id)).rejects.toMatchObject(denied);
    await expect(camera.trace({ id: other.id })).rejects.toMatchObject(denied);
    await expect(camera.trace({})).rejects.toMatchObject(denied);
    expect(await camera.cancel(own.id)).toEqual([own.id]);
  });

  test('grants and refusals are in the audit log', async () => {
    await expect(camera.subscribe({ endpoint: 'ipn:1.1' })).rejects.toMatchObject(denied);
    await api.gateway.context.audit.flush();
    const { records } = await operatorApi(viewer.connection).readAudit();
    const lines = records.map(({ action, actor, subject }) => `${actor} ${action} ${subject}`);
    expect(lines).toContain('operator grant camera');
    expect(lines).toContain('camera api-not-granted subscribe');
  });
});

describe('standard services', () => {
  test('gRPC health says that the API is serving', async () => {
    for (const service of ['', 'caravan.v1.ApplicationService']) {
      const answer = await viewer.connection.call(health.Check, { service });
      expect(answer).toEqual({ status: 'SERVING' });
    }
    const { statuses } = await viewer.connection.call(health.List, {});
    expect(statuses['']).toEqual({ status: 'SERVING' });
    const watched = viewer.connection.read(health.Watch, { service: '' });
    for await (const first of watched) return expect(first).toEqual({ status: 'SERVING' });
    expect.unreachable('Watch said nothing');
  });
});
