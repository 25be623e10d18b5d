import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { operatorApi } from '@caravan/client';
import { start as startGateway } from '@caravan/gateway';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { startApi } from '../api/in-process.js';
import { freePort, startService, tempDir, waitFor } from '../harness/index.js';

let api, main;
const gateways = [];

/** Another replica of gateway, with a console. */
async function addConsole(settings = {}) {
  const [port, apiPort] = [await freePort('tcp'), await freePort('tcp')];
  const config = {
    ...api.config,
    api: { ...api.config.api, listen: `127.0.0.1:${apiPort}` },
    console: { enabled: true, listen: `127.0.0.1:${port}`, ...settings },
  };
  gateways.push(await startService('gateway', config, startGateway));
  return { port, address: config.api.listen };
}

async function ask(path, { body, headers = {}, port = main.port, tls } = {}) {
  const method = body === undefined ? 'GET' : 'POST';
  const all = { 'content-type': 'application/json', ...headers };
  const options = { host: '127.0.0.1', port, path, method, headers: all, agent: false, ...tls };
  const [response] = await once((tls ? httpsRequest : httpRequest)(options).end(body), 'response');
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

const call = (secret, method, fields = {}, { headers, ...options } = {}) =>
  ask(`/api/${method}`, {
    body: JSON.stringify(fields),
    headers: { authorization: `Bearer ${secret}`, ...headers },
    ...options,
  });

async function linkFor(holder, fields = {}, address = main.address) {
  const client = api.connect(holder, { address });
  return (await operatorApi(client.connection).createSignInLink(fields)).link;
}

const redeem = (link, options?) => call('', 'signIn', { secret: link.split('=')[1] }, options);
const signIn = async (holder, fields?) =>
  JSON.parse((await redeem(await linkFor(holder, fields))).body).secret;

async function granted(holder, role, endpoints?) {
  const credentials = await api.certify(holder);
  await api.grant(holder, role, endpoints, credentials);
  return credentials;
}

let operator;
beforeAll(async () => {
  api = await startApi();
  operator = await api.certify('operator');
  main = await addConsole();
});
afterEach(() => void vi.useRealTimers());
afterAll(async () => {
  await Promise.all(gateways.map((gateway) => gateway.stop()));
  await api.stop();
});

test('the page comes under a strict policy, and no path leads to another file', async () => {
  const { status, headers } = await ask('/');
  expect(status).toBe(200);
  expect(headers['content-security-policy']).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|http|data:/);
  expect(headers['referrer-policy']).toBe('no-referrer');
  expect((await ask('/', { headers: { 'if-none-match': headers.etag } })).status).toBe(304);
  for (const path of ['/../caravan.js', '/%2e%2e/caravan.js', '//', '/api/getStatus']) {
    expect((await ask(path)).status, path).toBe(404);
  }
});

test('requests from other sites, and under other names, are refused even with a session', async () => {
  const secret = await signIn(operator);
  const statusWith = async (headers) => (await call(secret, 'identify', {}, { headers })).status;
  const own = `127.0.0.1:${main.port}`;
  expect(await statusWith({ origin: `http://${own}`, 'sec-fetch-site': 'same-origin' })).toBe(200);
  expect(await statusWith({ host: 'localhost:8081', origin: 'http://localhost:8081' })).toBe(200);
  for (const headers of [
    { origin: 'https://other.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { host: 'other.example', origin: 'http://other.example' },
    { host: '127.0.0.1.other.example' },
    { host: `other.example@${own}` },
  ]) {
    expect(await statusWith(headers), JSON.stringify(headers)).toBe(403);
  }
  const from = (dest) => ({ headers: { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': dest } });
  expect((await ask('/', from('document'))).status).toBe(200);
  expect((await ask('/', from('iframe'))).status).toBe(403);
  expect((await ask('/main.js', from('script'))).status).toBe(403);
});

test('a link works once on any replica, is no session itself, and its session ends everywhere', async () => {
  const other = await addConsole();
  const link = await linkFor(operator);
  expect((await call(link.split('=')[1], 'identify')).status).toBe(401);
  const attempts = await Promise.all([main, other, main, other].map((to) => redeem(link, to)));
  expect(attempts.map(({ status }) => status).sort()).toEqual([200, 401, 401, 401]);

  const { secret } = JSON.parse(attempts.find(({ status }) => status === 200).body);
  for (const to of [main, other]) expect((await call(secret, 'identify', {}, to)).status).toBe(200);
  expect((await call('', 'signIn', { secret })).status).toBe(401);
  await call(secret, 'signOut');
  expect((await call(secret, 'identify')).status).toBe(401);
  await waitFor('the end', async () => (await call(secret, 'identify', {}, other)).status === 401);
});

test('a link lasts an hour, and a session twelve', async () => {
  const [link, secret] = [await linkFor(operator), await signIn(operator)];
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3_601_000 });
  expect((await redeem(link)).status).toBe(401);
  expect((await call(secret, 'identify')).status).toBe(200);
  vi.setSystemTime(Date.now() + 11 * 3_600_000);
  expect((await call(secret, 'identify')).status).toBe(401);
});

test("a session has its holder's role at most, is audited, and ends with the grant", async () => {
  const [wall, camera] = [
    await granted('wall', 'viewer'),
    await granted('camera', 'application', ['ipn:1.7']),
  ];
  await expect(linkFor(camera)).rejects.toThrow(/takes the viewer role/);
  await expect(linkFor(wall, { role: 'operator' })).rejects.toThrow(/takes the operator role/);
  const parcels = [{ transmission: { destination: 'ipn:1.5' } }];
  const viewer = await signIn(wall);
  for (const secret of [viewer, await signIn(operator, { role: 'viewer' })]) {
    expect((await call(secret, 'listBundles')).status).toBe(200);
    expect((await call(secret, 'send', { parcels })).status).toBe(403);
    expect((await call(secret, 'cancelBundles', { ids: ['bp7,ipn:1.0,1.1'] })).status).toBe(403);
  }
  const asOperator = operatorApi(api.operator.connection);
  await waitFor('the audit log', async () => {
    const { records } = await asOperator.readAudit({});
    const actions = records.filter(({ actor }) => actor === 'wall').map(({ action }) => action);
    return actions.includes('sign-in') && actions.includes('api-not-granted');
  });
  await asOperator.revokeAccess({ holders: ['wall'] });
  await waitFor('the end', async () => (await call(viewer, 'identify')).body.includes('revoked'));
});

test('even an operator reaches only what the pages use, and a bad request is named as such', async () => {
  const secret = await signIn(operator);
  for (const method of ['createSignInLink', 'grantAccess', 'subscribe', 'destroyKey', 'toString']) {
    expect((await call(secret, method)).status, method).toBe(404);
  }
  const headers = { authorization: `Bearer ${secret}` };
  for (const body of ['', '{', 'null', '{"limit":-1}', '{"limit":"many"}', '{"cursor":"x"}']) {
    expect((await ask('/api/listBundles', { body, headers })).status, body).toBe(400);
  }
  const plain = { ...headers, 'content-type': 'text/plain' };
  expect((await ask('/api/identify', { body: '{}', headers: plain })).status).toBe(400);
  expect((await call(secret, 'listBundles', { cursor: 'x'.repeat(20_000) })).status).toBe(413);
  expect(
    (await call(secret, 'inspectBundle', { blocks: { head: { base64: 'Bg==' } } })).status,
  ).toBe(400);
});

test('with a certificate and a name, it speaks HTTPS and its links have that name', async () => {
  const { ca, ...own } = await api.certify('console.example');
  const folder = tempDir();
  const files = { cert: join(folder, 'cert.pem'), key: join(folder, 'key.pem') };
  for (const name of ['cert', 'key']) writeFileSync(files[name], own[name]);
  const url = 'https://console.example';
  const { port, address } = await addConsole({ url, tls: files });
  const link = await linkFor(operator, {}, address);
  expect(link).toMatch(/^https:\/\/console\.example\/#sign-in=[\w-]{32}$/);
  const headers = { host: 'console.example', origin: url };
  const tls = { ca, checkServerIdentity: () => undefined };
  expect((await redeem(link, { port, headers, tls })).status).toBe(200);
  await expect(linkFor(operator, { url: 'https://other.example' })).rejects.toThrow(/console\.url/);
  await expect(linkFor(operator, {}, api.gateway.address)).rejects.toThrow(/set console\.listen/);
});

test('an ID finds and cancels its bundle among others, made before and after it', async () => {
  const secret = await signIn(operator);
  const sent = [];
  for (const clockless of [false, true, false, false]) {
    sent.push(await api.operator.send({ destination: 'ipn:1.5', clockless }, 'waits'));
  }
  for (const { id } of sent) {
    const found = async () =>
      JSON.parse((await call(secret, 'listBundles', { filter: { id } })).body);
    expect((await found()).bundles).toMatchObject([{ id }]);
    expect(await api.operator.cancel(id)).toEqual([id]);
    expect((await found()).bundles).toEqual([]);
  }
  const { deleted } = JSON.parse((await call(secret, 'summariseDrops')).body);
  expect(deleted.counts).toMatchObject([{ count: 4, last: { id: sent[3].id } }]);
});
