import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram } from '@caravan/platform';
import { beforeAll, describe, expect, test } from 'vitest';
import { mergeExpositions } from '../../cli/src/supervisor/metrics.js';
import { CliProcess, freePort, REPO_ROOT, startNats, tempDir, waitFor } from '../harness/index.js';
import { startReceiver } from './receiver.js';

describe('caravan serve', () => {
  let config;
  beforeAll(async () => {
    config = join(tempDir(), 'node.yaml');
    writeFileSync(config, `id: ipn:1.0\nbus:\n  servers: [${(await startNats()).url}]\n`);
  });
  const serve = (env, ...args) =>
    new CliProcess(['serve', 'routing', '--config', config, ...args], { env });
  const ready = (service) => waitFor('the service', () => service.stderr.includes('is ready'));

  test('is scraped on its own port, and speaks OTLP in protobuf with the headers given', async () => {
    const otlp = await startReceiver();
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: otlp.url, OTEL_EXPORTER_OTLP_HEADERS: 'x-team=a' };
    const service = serve({ ...env, OTEL_SERVICE_NAME: 'renamed' }, '--metrics', '0');
    await ready(service);
    const [url] = /http:\/\/127\.0\.0\.1:\d+\/metrics/.exec(service.stderr);
    expect(await (await fetch(url)).text()).toContain(
      'caravan_ready{node="ipn:1.0",service="routing"} 1',
    );
    const second = await serve({ CARAVAN_METRICS: new URL(url).port }).result;
    expect(second).toMatchObject({ status: 2, stderr: expect.stringContaining('port is in use') });

    await service.stop();
    otlp.close();
    const { type, headers, body } = otlp.requests.find(({ path }) => path === '/v1/metrics');
    expect([type, headers['x-team']]).toEqual(['application/x-protobuf', 'a']);
    expect(String(body)).toMatch(/renamed.*caravan\.ready/s);
  });

  test('runs and ends well while its collector is away, and says so in the log', async () => {
    const service = serve({
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await freePort()}`,
      OTEL_EXPORTER_OTLP_TIMEOUT: '200',
      OTEL_METRIC_EXPORT_INTERVAL: '500',
      OTEL_METRIC_EXPORT_TIMEOUT: '500',
    });
    await ready(service);
    await waitFor('the complaint', () => service.stderr.includes('telemetry: cannot export'));
    const { status, stderr } = await service.stop();
    expect(status).toBe(0);
    const lines = stderr.trim().split('\n');
    expect(lines.filter((line) => JSON.parse(line).level === 'warn')).toHaveLength(1);
  });
});

test('the series of two replicas are told apart, under one description', () => {
  const text =
    '# HELP a_total A\n# TYPE a_total counter\na_total{x="{"} 1\n# TYPE b gauge\nb{y=""} 2\n';
  expect(mergeExpositions([0, 1].map((replica) => ({ replica, text }))).split('\n')).toEqual([
    '# HELP a_total A',
    '# TYPE a_total counter',
    'a_total{replica="0",x="{"} 1',
    'a_total{replica="1",x="{"} 1',
    '# TYPE b gauge',
    'b{replica="0",y=""} 2',
    'b{replica="1",y=""} 2',
    '',
  ]);
});

const promtool = findProgram('promtool');

describe.skipIf(!promtool)('promtool', () => {
  const cwd = join(REPO_ROOT, 'deploy/observability');
  const run = (...args) => execFileSync(promtool, args, { cwd, encoding: 'utf8', stdio: 'pipe' });

  test('accepts the configuration and the rules, and their tests pass', () => {
    expect(run('check', 'config', 'prometheus.yml')).toMatch(/SUCCESS: \d+ rules found/);
    expect(run('test', 'rules', 'alerts.test.yml')).toContain('SUCCESS');
  });

  test('accepts every query of the dashboard', async () => {
    const { panels } = (await import(join(cwd, 'grafana/dashboards/caravan.json'))).default;
    const rules = panels
      .flatMap(({ targets = [] }) => targets)
      .map(({ expr }, at) => ({
        record: `q${at}`,
        expr: expr.replaceAll('$__rate_interval', '1m'),
      }));
    const file = join(tempDir(), 'queries.yml');
    writeFileSync(file, JSON.stringify({ groups: [{ name: 'dashboard', rules }] }));
    expect(run('check', 'rules', file)).toContain(`${rules.length} rules found`);
  });
});
