// What can be said of the lab without a container engine. `npm run test:containers` runs it.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig, SERVICE_NAMES } from '@caravan/platform';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { REPO_ROOT } from '../harness/resources.js';

const read = (path: string): string => readFileSync(join(REPO_ROOT, path), 'utf8');
const { services, volumes } = parse(read('docker-compose.yml'), { merge: true, maxAliasCount: -1 });
const sourcesOf = (name) => (services[name].volumes ?? []).map((mount) => mount.split(':')[0]);
const usersOf = (volume) => Object.keys(services).filter((one) => sourcesOf(one).includes(volume));

test.each(['control', 'station', 'spacecraft'])('%s loads, and keeps its secrets apart', (node) => {
  const config = loadConfig(join(REPO_ROOT, `deploy/lab/${node}.yaml`));
  const hosts = [...config.bus.servers, ...config.peers.flatMap(({ url }) => url ?? [])];
  for (const url of [...hosts, `grpc://${config.keys.address}`]) {
    expect(services).toHaveProperty([new URL(url).hostname]);
  }
  for (const service of SERVICE_NAMES) {
    const name = `${node}-${service}`;
    expect(services[name].command).toBe(`serve ${service} --config /etc/caravan/${node}.yaml`);
    expect(usersOf(name)).toEqual([`${node}-credentials`, name]);
  }
  expect(usersOf(`${node}-token`)).toEqual([`${node}-keys`]);
  expect(usersOf(`${node}-authority`)).toEqual([`${node}-credentials`, node]);
});

test('every port is published on loopback, and everything that is mounted exists', () => {
  const ports = Object.keys(services).flatMap((name) => services[name].ports ?? []);
  expect(ports.length).toBeGreaterThan(0);
  expect(ports.filter((port) => !port.startsWith('127.0.0.1:'))).toEqual([]);
  const exists = (source) => source in volumes || existsSync(join(REPO_ROOT, source));
  const sources = Object.keys(services).flatMap(sourcesOf);
  expect(sources.filter((source) => !exists(source))).toEqual([]);
});

test('every image is a variable with a default, and the build uses the pnpm of the set-up', () => {
  for (const name of Object.keys(services)) {
    expect(services[name].image).toMatch(/^\$\{[A-Z]+_IMAGE:-[^}]+\}$/);
  }
  const dockerfile = read('Dockerfile');
  const base = /^ARG NODE_IMAGE=(node:24.*)/m.exec(dockerfile)[1];
  expect(services.image.build.args.NODE_IMAGE).toBe(`\${NODE_IMAGE:-${base}}`);
  const pnpm = /PNPM_VERSION = '(.*)'/.exec(read('deploy/local/dependencies.js'))[1];
  expect(dockerfile).toContain(`ARG PNPM_VERSION=${pnpm}\n`);
});
