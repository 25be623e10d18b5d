import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig, parseAddress, parseByteSize, parseLinkUrl } from '@caravan/platform';
import { beforeAll, describe, expect, test } from 'vitest';
import { caravan } from '../harness/cli.js';
import { REPO_ROOT, tempDir, writeFiles } from '../harness/resources.js';
import { ApiServer } from './api-server.js';
import { reaches, type Place } from './reach.js';
import { KUSTOMIZE, Manifests, selects } from './render.js';
import { schemaFaults } from './schemas.js';

const SERVICES = ['cla', 'cla-ltp', 'custody', 'gateway', 'keys', 'routing', 'security'];
const rendered: Record<string, Manifests> = {};
const render = (overlay: string): Manifests => (rendered[overlay] ??= new Manifests(overlay));

describe.skipIf(!KUSTOMIZE).each(['lab', 'production'])('the %s overlay', (overlay) => {
  let manifests: Manifests;
  beforeAll(() => void (manifests = render(overlay)));
  const podOf = (name: string) => manifests.workload(name).spec.template;
  const selectedBy = (selector): string[] =>
    manifests.workloads
      .filter(({ spec }) => selects(selector, spec.template.metadata.labels))
      .map(({ metadata }) => metadata.name);
  const portOf = (service: string, name: string): number => {
    const { selector, ports } = manifests.named('Service', service).spec;
    const [workload, ...others] = selectedBy({ matchLabels: selector });
    const { port, targetPort, protocol } = ports.find((one) => one.name === name);
    const target = podOf(workload).spec.containers[0].ports.find((one) => one.name === targetPort);
    expect([others, target.containerPort, target.protocol]).toEqual([[], port, protocol]);
    return port;
  };

  test('fits the Kubernetes schemas, which would notice a wrong or misspelt field', async () => {
    expect((await Promise.all(manifests.all.map(schemaFaults))).flat()).toEqual([]);
    const custody = manifests.workload('custody');
    const faultsWith = (more) => schemaFaults({ ...custody, spec: { ...custody.spec, ...more } });
    expect(await faultsWith({ replicas: 'two' })).toEqual([expect.stringMatching(/replicas/)]);
    expect(await faultsWith({ replica: 2 })).toEqual([
      'Deployment/custody.spec.replica is unknown',
    ]);
  });

  test('has a configuration that loads, and agrees with its Services and volumes', () => {
    const config = loadConfig(
      join(writeFiles(tempDir(), manifests.settingsOf('cla')), 'node.yaml'),
    );
    const { serviceName, replicas, volumeClaimTemplates } = manifests.workload('nats').spec;
    const server = (index) => `tls://nats-${index}.${serviceName}:${portOf('nats', 'clients')}`;
    expect(config.bus).toMatchObject({ servers: [0, 1, 2].map(server), replicas });
    expect(config.keys.address).toBe(`keys:${portOf('keys', 'keys')}`);
    expect(
      [config.keys.listen, config.api.listen, config.console.listen].map(parseAddress),
    ).toEqual(
      [portOf('keys', 'keys'), portOf('gateway', 'api'), portOf('gateway', 'console')].map(
        (port) => ({ host: '0.0.0.0', port }),
      ),
    );
    expect(config.listen.map((url) => parseLinkUrl(url, 'listen'))).toMatchObject(
      ['tcpcl', 'ltp'].map((scheme) => ({ scheme, port: portOf(scheme, scheme) })),
    );
    const { storage } = volumeClaimTemplates[0].spec.resources.requests;
    expect(2 * config.storage.quota).toBeLessThanOrEqual(parseByteSize(`${storage}B`));
    expect(config.keys.module === undefined).toBe(overlay === 'lab');
  });

  test('keeps to the restricted profile, with probes, resources and the present image', () => {
    const { labels } = manifests.ofKind('Namespace')[0].metadata;
    expect(labels['pod-security.kubernetes.io/enforce']).toBe('restricted');
    const { version } = JSON.parse(readFileSync(join(REPO_ROOT, 'package.json'), 'utf8'));
    for (const { kind, spec: workload } of manifests.workloads) {
      const { spec } = workload.template;
      const [container, ...others] = [...spec.containers, ...(spec.initContainers ?? [])];
      expect([others, Object.keys(spec).filter((key) => key.startsWith('host'))]).toEqual([[], []]);
      expect(spec.securityContext).toMatchObject({
        runAsNonRoot: true,
        runAsUser: 1000,
        seccompProfile: { type: 'RuntimeDefault' },
      });
      expect(container.securityContext).toEqual({
        allowPrivilegeEscalation: false,
        readOnlyRootFilesystem: true,
        capabilities: { drop: ['ALL'] },
      });
      for (const volume of spec.volumes) {
        const type = Object.keys(volume).find((key) => key !== 'name');
        expect(['configMap', 'secret', 'emptyDir', 'persistentVolumeClaim']).toContain(type);
      }
      expect(Object.keys(container.resources.requests)).toEqual(['cpu', 'memory']);
      expect(container.resources.limits).toHaveProperty('memory');
      expect(container.image).toMatch(new RegExp(`^(nats:2|caravan(-hsm)?:${version}$)`));
      if (kind === 'Job') continue;
      expect(spec.automountServiceAccountToken).toBe(false);
      expect(spec.terminationGracePeriodSeconds).toBeGreaterThanOrEqual(30);
      for (const probe of ['startupProbe', 'readinessProbe', 'livenessProbe']) {
        expect(container.ports.map(({ name }) => name)).toContain(container[probe].httpGet.port);
      }
    }
  });

  test('gives each pod only its own Secret, as files, and only keys the token', () => {
    for (const name of [...SERVICES, 'nats']) {
      const { volumes, containers } = podOf(name).spec;
      const held = volumes.flatMap(
        (one) => one.secret?.secretName ?? one.persistentVolumeClaim?.claimName ?? [],
      );
      const token = name === 'keys' ? [overlay === 'lab' ? 'token' : 'hsm'] : [];
      expect(held.sort()).toEqual([`caravan-${name.split('-')[0]}`, ...token]);
      expect(JSON.stringify(containers)).not.toMatch(/secret(Key)?Ref/);
    }
  });

  test('has one replica for LTP, and a disruption budget for all else', () => {
    const budgeted = manifests.ofKind('PodDisruptionBudget').map(({ spec }) => spec.selector);
    const others = [...SERVICES.filter((name) => name !== 'cla-ltp'), 'nats'];
    expect(budgeted.flatMap(selectedBy).sort()).toEqual(others.sort());
    const single = { replicas: 1, strategy: { type: 'Recreate' } };
    expect(manifests.workload('cla-ltp').spec).toMatchObject(single);
    const fewest = (name) =>
      manifests.named('HorizontalPodAutoscaler', name)?.spec.minReplicas ??
      manifests.workload(name).spec.replicas;
    expect(Math.min(...others.map(fewest))).toBe(overlay === 'lab' ? 1 : 2);
    for (const { spec } of manifests.ofKind('HorizontalPodAutoscaler')) {
      expect(manifests.workload(spec.scaleTargetRef.name).spec.replicas).toBeUndefined();
    }
  });

  test('lets through only what is needed, and to keys only security and the gateway', () => {
    const own = [...SERVICES, 'nats', 'credentials'];
    const places: Record<string, Place> = {
      ...Object.fromEntries(own.map((name) => [name, { pod: podOf(name).metadata.labels }])),
      stranger: { pod: {} },
      elsewhere: { namespace: {} },
      client: { namespace: { 'caravan-client': 'true' } },
      collector: { namespace: { 'caravan-telemetry': 'true' } },
      dns: { namespace: { 'kubernetes.io/metadata.name': 'kube-system' } },
      hsm: { cidr: '192.0.2.0/28' },
      outside: {},
    };
    const whoReaches = (to: string, port: string, among = Object.keys(places)): string[] =>
      among.filter((from) => reaches(manifests, places[from], places[to], port));
    const open = own.flatMap((name) =>
      (podOf(name).spec.containers[0].ports ?? []).flatMap(({ containerPort, protocol }) => {
        const from = whoReaches(name, `${containerPort}/${protocol ?? 'TCP'}`);
        return from.length > 0 ? `${name}:${containerPort} ${from.join(' ')}` : [];
      }),
    );
    expect(open).toEqual([
      'cla:4556 cla elsewhere client collector dns hsm outside',
      'cla-ltp:1113 cla-ltp elsewhere client collector dns hsm outside',
      'gateway:4550 client',
      'keys:4552 gateway security',
      `nats:4222 ${SERVICES.join(' ')}`,
      'nats:6222 nats',
    ]);
    const inside = [...own, 'stranger'];
    expect(whoReaches('dns', '53/UDP', inside)).toEqual(own);
    expect(whoReaches('collector', '4318/TCP', inside)).toEqual(SERVICES);
    expect(whoReaches('outside', '443/TCP', inside)).toEqual(['credentials']);
    expect(whoReaches('outside', '4556/TCP', inside)).toEqual(['cla']);
    expect(whoReaches('outside', '1113/UDP', inside)).toEqual(['cla-ltp']);
    expect(whoReaches('hsm', '1792/TCP', inside)).toEqual(overlay === 'lab' ? [] : ['keys']);
  });
});

describe.skipIf(!KUSTOMIZE)("the job's command", () => {
  let api: ApiServer;
  beforeAll(async () => void (api = await ApiServer.start(render('production'))));

  /** Each run has new folders, as each pod has. */
  function runJob(...more: string[]) {
    const manifests = render('production');
    const settings = writeFiles(tempDir(), manifests.settingsOf('credentials'));
    const { args } = manifests.workload('credentials').spec.template.spec.containers[0];
    const account = writeFiles(tempDir(), api.serviceAccount);
    const here = args.map((arg) => arg.replace('/etc/caravan', settings));
    const folders = ['--out', tempDir(), '--service-account', account];
    api.written.length = 0;
    return caravan([...here, ...folders, ...more], { env: api.env });
  }

  test("overwrites nobody's change, and its next run finishes what it had begun", async () => {
    api.meddle = (name) => {
      if (name === 'caravan-keys') api.put({ metadata: { name }, data: { note: 'aGk=' } });
    };
    const cutShort = await runJob();
    expect(cutShort).toMatchObject({ status: 1, stderr: expect.stringMatching(/changed mean/) });
    const begun = [...api.written];
    expect(begun[0]).toBe('caravan-authority');
    api.meddle = () => undefined;
    expect(await runJob()).toMatchObject({ status: 0, stderr: '' });
    expect(api.written.filter((name) => begun.includes(name))).toEqual([]);
    expect(String(api.filesOf('caravan-keys').note)).toBe('hi');

    const authority = new X509Certificate(api.filesOf('caravan-authority')['ca.pem']);
    const servers = [0, 1, 2].map((at) => String(api.filesOf('caravan-nats')[`server-${at}.conf`]));
    for (const service of SERVICES) {
      const files = api.filesOf(`caravan-${service.split('-')[0]}`);
      expect(new X509Certificate(files['cert.pem']).verify(authority.publicKey)).toBe(true);
      for (const server of servers) expect(server).toContain(String(files['bus.pub']));
    }
    for (const server of servers) expect(server).toContain('sync_interval: always');
  });

  test('makes no new authority for Secrets that have lost theirs', async () => {
    api.secrets.delete('caravan-authority');
    const { status, stderr } = await runJob();
    expect([status, api.written]).toEqual([2, []]);
    expect(stderr).toContain('the Secret caravan-authority is missing');
  });

  test('says what Kubernetes has refused', async () => {
    const { status, stderr } = await runJob('--secrets=other');
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/other-authority: 403, .*forbidden/),
    ]);
  });
});
