// Two whole nodes that protect what they exchange, watched by OTLP and by scraping.
import { execFile, execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createBundle, encodeBundle } from '@caravan/bundle';
import { CaravanClient } from '@caravan/client';
import { findProgram } from '@caravan/platform';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dial, framed } from '../custody/stcp.js';
import { freePort, REPO_ROOT, startNode, tempDir, waitFor } from '../harness/index.js';
import { startReceiver } from './receiver.js';

const PLAINTEXT = `open the valve ${randomBytes(8).toString('hex')}`;
const KEY = randomBytes(32);
const promtool = findProgram('promtool');
let otlp, ground, craft, sender, receiver;

beforeAll(async () => {
  otlp = await startReceiver();
  const key = join(tempDir(), 'hop.jwk');
  writeFileSync(key, JSON.stringify({ kty: 'oct', k: KEY.toString('base64url') }), { mode: 0o600 });
  const url = `tcpcl://127.0.0.1:${await freePort()}`;
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: otlp.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_BSP_SCHEDULE_DELAY: '100',
  };
  const shared = { format: 'bp6', logLevel: 'debug', links: { maxRedialDelay: '250ms' } };
  [ground, craft] = await Promise.all([
    startNode({
      args: ['--metrics', '0'],
      env: { ...env, OTEL_METRICS_EXPORTER: 'none' },
      settings: { ...shared, id: 'ipn:1.0', peers: [{ id: 'ipn:2.0', url, key }] },
    }),
    startNode({
      env: {
        ...env,
        OTEL_TRACES_SAMPLER: 'always_on',
        OTEL_METRICS_EXPORTER: 'otlp,prometheus',
        OTEL_EXPORTER_PROMETHEUS_PORT: '0',
      },
      settings: {
        ...shared,
        id: 'ipn:2.0',
        listen: [url, 'stcp://127.0.0.1:0'],
        peers: [{ id: 'ipn:1.0', key }],
      },
    }),
  ]);
  [sender, receiver] = [ground, craft].map((node) => new CaravanClient(node.access));
});
afterAll(() => [sender, receiver, otlp].forEach((one) => one?.close()));

/** The spans of one bundle on one node, each as the names from the root down to it. */
function stepsOf(id, node) {
  const named = otlp.spans.find(
    ({ facts, resource }) => facts['caravan.bundle'] === id && resource['caravan.node'] === node,
  );
  const spans = otlp.spans.filter(({ traceId }) => traceId === named?.traceId);
  const path = ({ name, parentSpanId }) => {
    const parent = spans.find(({ spanId }) => spanId === parentSpanId);
    return parent ? `${path(parent)} > ${name}` : name;
  };
  return spans.map(path);
}

const expectSteps = (id, node, steps) =>
  expect.poll(() => stepsOf(id, node), { timeout: 60_000 }).toEqual(expect.arrayContaining(steps));

const scrape = async (node) => (await fetch(`http://${node.record.metrics}/metrics`)).text();

async function valueOf(node, name, labels = {}) {
  const wanted = Object.entries(labels).map(([key, value]) => `${key}="${value}"`);
  const values = (await scrape(node))
    .split('\n')
    .filter((line) => line.startsWith(`${name}{`) && wanted.every((one) => line.includes(one)))
    .map((line) => Number(line.split(' ').at(-1)));
  return values.length > 0 ? values.reduce((a, b) => a + b) : undefined;
}

const expectMetric = (...series) => expect.poll(() => valueOf(...series), { timeout: 60_000 });

function curl(node, holder, address, args) {
  const file = (name) => join(node.record.credentials, holder, `${name}.pem`);
  const tls = ['--cacert', file('ca'), '--cert', file('cert'), '--key', file('key')];
  const command = ['curl', '--protocol', 'grpc', ...tls, ...args, `https://${address}`];
  return promisify(execFile)(join(REPO_ROOT, 'node_modules/.bin/buf'), command);
}

const STORED = 'gateway.send > security.admit > custody.store';
const SEALED = `${STORED} > custody.queue > cla.forward > security.seal > keys.mac`;

describe('a trace', () => {
  test('follows a bundle through all six services, and out again after the store', async () => {
    const { id } = await sender.send({ destination: 'ipn:2.1' }, PLAINTEXT);
    await expectSteps(id, 'ipn:1.0', [`${STORED} > custody.route > routing.route`, SEALED]);
    for await (const delivery of await receiver.subscribe({ endpoint: 'ipn:2.1', count: 1 })) {
      await delivery.acknowledge();
    }
    await expectSteps(id, 'ipn:2.0', [
      'cla.receive > security.admit > keys.verifyMac',
      'cla.receive > security.admit > custody.store > custody.queue > gateway.deliver',
    ]);
    for (const { name, resource } of otlp.spans) {
      expect(resource['service.name']).toBe(`caravan-${name.split('.')[0]}`);
    }
    const { traceId } = otlp.spans.find(({ facts }) => facts['caravan.bundle'] === id);
    expect([...ground.logs(), ...craft.logs()]).toContainEqual(
      expect.objectContaining({ level: 'info', bundle: id, trace_id: traceId }),
    );
  });

  test('is of one bundle of a batch, and the others of the batch leave no span', async () => {
    const sends = Array.from({ length: 200 }, () => sender.send({ destination: 'ipn:2.2' }, 'x'));
    const ids = (await Promise.all(sends)).map(({ id }) => id);
    await expectSteps(ids.at(-1), 'ipn:2.0', ['cla.receive > security.admit > custody.store']);
    const traced = () => ids.filter((id) => stepsOf(id, 'ipn:1.0').length > 0);
    await waitFor('the sampled bundles', () => traced().length >= 2);
    expect(traced().length).toBeLessThan(ids.length);
    for (const id of traced()) {
      await expectSteps(id, 'ipn:1.0', [SEALED]);
      expect(stepsOf(id, 'ipn:1.0').filter((path) => path === SEALED)).toHaveLength(1);
    }
  });

  test('continues that of a caller which knows the API by reflection alone, also with a large payload', async () => {
    const [traceId, parentSpanId] = [16, 8].map((bytes) => randomBytes(bytes).toString('hex'));
    const request = join(tempDir(), 'request.json');
    const payload = randomBytes(300_000).toString('base64');
    const parcels = [{ transmission: { destination: 'ipn:1.9' }, payload }];
    writeFileSync(request, JSON.stringify({ parcels }));
    const method = `${craft.record.api}/caravan.v1.ApplicationService/Send`;
    const args = ['-H', `traceparent: 00-${traceId}-${parentSpanId}-01`, '-d', `@${request}`];
    const [{ id }] = JSON.parse((await curl(craft, 'operator', method, args)).stdout).results;
    await expectSteps(id, 'ipn:2.0', [SEALED]);
    expect(otlp.spans).toContainEqual(
      expect.objectContaining({ name: 'gateway.send', traceId, parentSpanId }),
    );
  });

  test('outlasts the process that stored the bundle, and ends with its deletion', async () => {
    const { id } = await receiver.send({ destination: 'ipn:7.1' }, PLAINTEXT);
    await expectSteps(id, 'ipn:2.0', [STORED]);
    const unrouted = { holding: 'no-route' };
    await craft.killService('custody');
    await expectMetric(craft, 'caravan_queue_bundles', unrouted).toBe(1);
    expect(await valueOf(craft, 'caravan_queue_oldest_age_seconds', unrouted)).toBeGreaterThan(0);
    expect(await valueOf(craft, 'caravan_queue_bytes', unrouted)).toBeGreaterThan(PLAINTEXT.length);
    await receiver.cancel(id);
    await expectSteps(id, 'ipn:2.0', [`${STORED} > custody.delete`]);
    await expectMetric(craft, 'caravan_queue_bundles', unrouted).toBe(0);
  });

  test('says why a bundle was refused, as do the log and the metrics', async () => {
    const { head } = encodeBundle(
      createBundle({
        ...{ format: 'bp6', source: 'ipn:9.1', destination: 'ipn:2.1', lifetimeMs: 60_000 },
        ...{ createdAtMs: Date.now(), sequence: 1, payload: Buffer.from(PLAINTEXT) },
      }),
    );
    dial(craft.record.listen[1]).end(framed(head));
    const span = await waitFor('the span', () =>
      otlp.spans.find(({ facts }) => facts['caravan.verdict'] === 'refused'),
    );
    expect(span.status).toEqual({ code: 2, message: 'bab-missing' });
    await waitFor('the line', () =>
      craft
        .logs()
        .some(({ msg, trace_id }) => msg === 'bundle refused' && trace_id === span.traceId),
    );
    await expectMetric(craft, 'caravan_bundles_refused_total', { reason: 'bab-missing' }).toBe(1);
    await expectMetric(craft, 'caravan_security_results_total', { result: 'bab-missing' }).toBe(1);
  });
});

describe('one port of caravan up', () => {
  test('is on loopback, and has the counts of every service', async () => {
    expect([ground, craft].map(({ record }) => record.metrics.split(':')[0])).toEqual([
      '127.0.0.1',
      '127.0.0.1',
    ]);
    const before = await valueOf(craft, 'caravan_link_bundles_received_total');
    await sender.send({ destination: 'ipn:2.3', custody: true }, PLAINTEXT);
    await expectMetric(ground, 'caravan_bundles_custody_released_total').toBe(1);
    await expectMetric(ground, 'caravan_custody_bundles').toBe(0);
    await expectMetric(craft, 'caravan_link_bundles_received_total').toBe(before + 1);
    await expectMetric(ground, 'caravan_ready', { node: 'ipn:1.0', replica: 0 }).toBe(6);
    await expectMetric(ground, 'caravan_link_state', { neighbour: 'ipn:2.0', state: 'up' }).toBe(1);
    await expectMetric(ground, 'caravan_token_duration_seconds_count').toBeGreaterThan(200);
  });

  test('leaves out a process that is paused, and has it again afterwards', async () => {
    const resume = ground.pauseService('routing');
    expect(await scrape(ground).finally(resume)).not.toContain('service="routing"');
    await expectMetric(ground, 'caravan_ready').toBe(6);
  });

  test.skipIf(!promtool)('has what promtool takes for sound metrics', async () => {
    const input = await scrape(craft);
    expect(execFileSync(promtool, ['check', 'metrics'], { input, encoding: 'utf8' })).toBe('');
  });

  test('has every metric that the alerts and the dashboard name, and the manual has all', async () => {
    const text = (await scrape(ground)) + (await scrape(craft));
    const exported = new Set(text.match(/^caravan_\w+/gm));
    const read = (file) => readFileSync(join(REPO_ROOT, file), 'utf8');
    const queries = ['alerts.yml', 'grafana/dashboards/caravan.json']
      .map((file) => read(`deploy/observability/${file}`))
      .join();
    const named = [...new Set(queries.match(/caravan_\w+/g))];
    expect(named.length).toBeGreaterThan(20);
    expect(named.filter((name) => !exported.has(name))).toEqual([]);

    const labels = [...queries.matchAll(/\b(?:by|on) \(([\w, ]+)\)/g)].flatMap(([, list]) =>
      list.split(', '),
    );
    expect(labels.filter((label) => !text.includes(`${label}="`))).toEqual([]);
    const manual = read('docs/telemetry.md');
    const families = [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
    expect(families.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
  });
});

test('the gateway and the key service answer health checks and reflection', async () => {
  const servers = [
    [ground.record.api, 'caravan.v1.ApplicationService'],
    [ground.config.keys.listen, 'caravan.v1.CryptoService'],
  ];
  const schema = join(REPO_ROOT, 'node_modules/grpc-health-check/proto');
  for (const [address, service] of servers) {
    for (const protocol of ['grpc-v1', 'grpc-v1alpha']) {
      const asked = ['--list-services', '--reflect-protocol', protocol];
      expect((await curl(ground, 'operator', address, asked)).stdout).toContain(service);
    }
    const check = `${address}/grpc.health.v1.Health/Check`;
    const args = ['--schema', schema, '-d', JSON.stringify({ service })];
    expect((await curl(ground, 'operator', check, args)).stdout).toContain('"SERVING"');
  }
});

test('a node that stops sends its last metrics by OTLP, under the same names', async () => {
  const scraped = [...(await scrape(craft)).matchAll(/^# TYPE (\w+?)(?:_total)? /gm)];
  await craft.stop();
  const pushed = otlp.metrics.map(({ name }) => name.replaceAll('.', '_'));
  expect(pushed).toEqual(expect.arrayContaining(scraped.map(([, name]) => name)));
});

test('no plaintext, key or PIN is in a span, a metric or a log line', async () => {
  const everything = [
    ...otlp.requests.map(({ body }) => String(body)),
    ...[ground, craft].map(({ up }) => up.stderr),
    await scrape(ground),
  ].join('\n');
  const pin = readFileSync(join(ground.data, 'token/pin'), 'utf8').trim();
  const encoded = [KEY, Buffer.from(PLAINTEXT)].flatMap((secret) =>
    ['hex', 'base64', 'base64url'].map((encoding) => secret.toString(encoding).slice(0, 20)),
  );
  expect([PLAINTEXT, pin, ...encoded].filter((secret) => everything.includes(secret))).toEqual([]);
});
