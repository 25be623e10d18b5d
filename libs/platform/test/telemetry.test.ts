import { afterEach, describe, expect, test } from 'vitest';
import { parseMetricsAddress } from '../src/config/telemetry.js';
import { prometheusAddress, pushExporters } from '../src/telemetry/environment.js';
import { gauge, useMeters } from '../src/telemetry/instruments.js';
import { startPrometheus } from '../src/telemetry/prometheus.js';
import { samplerOf } from '../src/telemetry/sampling.js';
import { Tallies } from '../src/vitals.js';

describe('the standard variables', () => {
  const endpoint = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://127.0.0.1:4318' };
  const asked = (env) => [pushExporters(env, 'TRACES'), pushExporters(env, 'METRICS')];

  test.each([
    [{}, [], []],
    [{ OTEL_SERVICE_NAME: 'x', OTEL_EXPORTER_OTLP_ENDPOINT: ' ' }, [], []],
    [endpoint, ['otlp'], ['otlp']],
    [{ ...endpoint, OTEL_SDK_DISABLED: 'TRUE' }, [], []],
    [{ ...endpoint, OTEL_METRICS_EXPORTER: 'none' }, ['otlp'], []],
    [{ OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'http://127.0.0.1:1/t' }, ['otlp'], []],
    [{ OTEL_METRICS_EXPORTER: 'prometheus' }, [], []],
    [{ OTEL_METRICS_EXPORTER: 'prometheus, otlp' }, [], ['otlp']],
  ])('export only what they ask for: %j', (env, traces, metrics) => {
    expect(asked(env)).toEqual([traces, metrics]);
  });

  test('put Prometheus on loopback unless they name a host', () => {
    const env = { OTEL_METRICS_EXPORTER: 'prometheus' };
    expect(prometheusAddress(endpoint)).toBeUndefined();
    expect(prometheusAddress(env)).toBe('127.0.0.1:9464');
    expect(prometheusAddress({ ...env, OTEL_EXPORTER_PROMETHEUS_HOST: '::1' })).toBe('[::1]:9464');
    expect(parseMetricsAddress(9000)).toBe('127.0.0.1:9000');
    expect(() => parseMetricsAddress('99999')).toThrow('HOST:PORT');
  });

  test('are named when they are wrong', () => {
    expect(() => asked({ OTEL_TRACES_EXPORTER: 'jeager' })).toThrow(/OTEL_TRACES_EXPORTER.*otlp/);
    expect(() => samplerOf({ OTEL_TRACES_SAMPLER: 'half' })).toThrow(/OTEL_TRACES_SAMPLER:/);
    const ratio = { OTEL_TRACES_SAMPLER: 'traceidratio', OTEL_TRACES_SAMPLER_ARG: '10%' };
    expect(() => samplerOf(ratio)).toThrow(/OTEL_TRACES_SAMPLER_ARG/);
  });
});

describe('sampling', () => {
  const chosen = (sampler, of, asked = undefined) =>
    Array.from({ length: of }).filter(() => sampler(asked)).length;

  test('takes ten bundles a second by default', () => {
    let nowMs = 0;
    const sampler = samplerOf({}, () => nowMs);
    expect(chosen(sampler, 5, false)).toBe(0);
    expect(chosen(sampler, 1000)).toBe(10);
    nowMs = 999;
    expect(chosen(sampler, 1000, true)).toBe(0);
    nowMs = 1000;
    expect(chosen(sampler, 1000)).toBe(10);
  });

  test('keeps to a ratio, and follows the sender only if it is parent-based', () => {
    const named = (name) =>
      samplerOf({ OTEL_TRACES_SAMPLER: name, OTEL_TRACES_SAMPLER_ARG: '0.1' });
    expect(chosen(named('traceidratio'), 100_000) / 100_000).toBeCloseTo(0.1, 1);
    expect(chosen(named('parentbased_always_off'), 9, true)).toBe(9);
    expect(chosen(named('parentbased_always_on'), 9, false)).toBe(0);
    expect(chosen(named('always_off'), 9, true)).toBe(0);
  });
});

describe('series', () => {
  afterEach(() => useMeters([], {}));

  function scraper() {
    const { meter, scrape } = startPrometheus();
    useMeters([meter], {});
    return async () => (await scrape()).split('\n').filter((line) => /^\w/.test(line));
  }

  test('are few however many IDs strangers claim, and a peer keeps its own', async () => {
    const scrape = scraper();
    const tallies = new Tallies(['ipn:2.0']);
    const claims = Array.from({ length: 5000 }, (_, at) => `dtn://${'x'.repeat(at % 200)}${at}/`);
    for (const id of [...claims, 'ipn:2.0']) {
      tallies.add('bundles.refused', { neighbour: tallies.neighbourLabel(id) });
    }
    const lines = await scrape();
    expect(lines).toHaveLength(18);
    expect(lines).toContain('caravan_bundles_refused_total{neighbour="other"} 4984');
    expect(lines).toContain('caravan_bundles_refused_total{neighbour="ipn:2.0"} 1');
  });

  test('of a gauge are bounded, and go to 0 when what they measure has gone', async () => {
    const scrape = scraper();
    let readings = Array.from({ length: 600 }, (_, at) => ({ value: 1, labels: { at: `${at}` } }));
    gauge('queue.bundles', () => readings);
    expect(await scrape()).toContain('caravan_queue_bundles{overflow="true"} 100');
    readings = readings.slice(0, 1);
    const levels = (await scrape()).filter((line) => !line.endsWith(' 0'));
    expect(levels).toEqual(['caravan_queue_bundles{at="0"} 1']);
  });
});
