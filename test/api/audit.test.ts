import { operatorApi } from '@caravan/client';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startService, waitFor } from '../harness/index.js';
import { startApi } from './in-process.js';

let api;
let calls;
let keys;
beforeAll(async () => {
  api = await startApi();
  calls = operatorApi(api.operator.connection);
  keys = await startService('keys', api.config);
});
afterAll(() => Promise.all([keys.stop(), api.stop()]));

const keyEvent = (subject) => ({ kind: 'key', action: 'generate', actor: 'operator', subject });
const read = async (query = {}) => (await calls.readAudit({ limit: 1000, ...query })).records;
const subjects = async (query?) => (await read(query)).map(({ subject }) => subject);

test('a key operation is recorded even if gateway is down and the service then dies', async () => {
  await api.gateway.stop();
  const replica = await startService('keys', api.config);
  replica.context.audit(keyEvent('in the dark'));
  await replica.context.audit.flush();
  await replica.crash();
  api.gateway = await api.addGateway(api.gateway.address);
  expect(await read()).toMatchObject([{ number: 1, service: 'keys', ...keyEvent('in the dark') }]);
});

test('an event waits for a bus that is away', async () => {
  await api.nats.stop();
  keys.context.audit(keyEvent('no bus'));
  await api.nats.restart();
  await waitFor('the record', async () => (await subjects()).includes('no bus'));
  expect(await subjects()).toEqual(['in the dark', 'no bus']);
});

test('several gateway replicas build one chain, with each event once', async () => {
  const others = await Promise.all([api.addGateway(), api.addGateway()]);
  const credentials = await api.certify('operator');
  const readers = others.map(({ address }) =>
    operatorApi(api.connect(credentials, { address }).connection),
  );
  const names = Array.from({ length: 60 }, (_, at) => `key-${at}`);
  for (const name of names) keys.context.audit(keyEvent(name));
  await keys.context.audit.flush();
  await Promise.all([calls, ...readers].map((reader) => reader.readAudit()));
  expect((await subjects()).slice(2)).toEqual(names);
  expect(await calls.verifyAudit()).toMatchObject({ records: 62, problems: [] });
  await Promise.all(others.map((other) => other.stop()));
});

test('a flood of failures is summarised in a few records that count all of it', async () => {
  const { audit } = api.security.context;
  for (let at = 0; at < 100_000; at++) {
    const actor = at % 2 === 0 ? 'ipn:6.0' : `ipn:${at}.0`;
    audit({ kind: 'security-failure', action: 'bab-invalid', actor, subject: 'x'.repeat(9000) });
  }
  await audit.flush();
  const failures = await read({ kinds: ['security-failure'] });
  expect(failures.length).toBeLessThan(40);
  expect(failures.reduce((sum, { count }) => sum + count, 0)).toBe(100_000);
  expect(failures[0].subject.length).toBeLessThanOrEqual(500);
});

test('the store drops only failures when it is full, and paging reaches every key record', async () => {
  const { bus } = api.gateway.context;
  const { streams } = await jetstreamManager(bus.connection);
  const { config, state } = await streams.info(bus.names.stream('auditchain'), {
    subjects_filter: '>',
  });
  expect(config).toMatchObject({ max_msgs: -1, max_bytes: -1, max_age: 0 });
  expect(config.max_msgs_per_subject).toBe(20_000);
  expect(state.subjects[`${bus.names.streamSubject('auditchain')}.0`]).toBe(62);

  const numbers = [];
  for (let before = 0; before > 0 || numbers.length === 0;) {
    const page = await calls.readAudit({ kinds: ['key'], limit: 25, before });
    numbers.unshift(...page.records.map(({ number }) => number));
    before = page.older;
  }
  expect(numbers).toEqual(Array.from({ length: 62 }, (_, at) => at + 1));
});

test('the server refuses to delete a record, and verification finds a forged one', async () => {
  const { connection, names } = api.gateway.context.bus;
  const { streams } = await jetstreamManager(connection);
  const stream = names.stream('auditchain');
  await expect(streams.deleteMessage(stream, 1)).rejects.toThrow();
  await expect(streams.purge(stream)).rejects.toThrow();

  const { anchor, records } = await calls.verifyAudit();
  expect((await calls.verifyAudit({ anchor })).problems).toEqual([]);
  const last = await streams.getMessage(stream, { seq: records });
  const forged = { ...last.json(), number: records + 1, actor: 'somebody else' };
  await jetstream(connection).publish(last.subject, JSON.stringify(forged));
  expect((await calls.verifyAudit()).problems).toEqual([`record ${records + 1} has been altered`]);
});
