// Runs the pods of rendered manifests as containers, with what a kubelet would give them: their
// arguments, variables, mounts, user, read-only root, and the names of their Services.
import { randomBytes } from 'node:crypto';
import { chmodSync } from 'node:fs';
import { GenericContainer, getContainerRuntimeClient, Network } from 'testcontainers';
import { onRelease, tempDir, writeFiles } from '../harness/resources.js';
import { ApiServer } from '../kubernetes/api-server.js';
import { Manifests, selects } from '../kubernetes/render.js';
import { Container, IMAGE, noWait } from './engine.js';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

export interface Pod {
  readonly container: Container;
  /** `HOST:PORT` by the name of a port, as `kubectl port-forward` would give. */
  readonly forwarded: Record<string, string>;
  passes(probe: 'startupProbe' | 'readinessProbe' | 'livenessProbe'): Promise<void>;
  /** As a deletion does it. Returns the exit status. */
  terminate(): Promise<number>;
}

/** A folder that the pods' user can read. */
export function mountable(files: Record<string, string | Buffer>): string {
  const folder = writeFiles(tempDir(), files);
  chmodSync(folder, 0o755);
  return folder;
}

export class Cluster {
  /** What a test adds to a workload: `env` and `mounts`. */
  readonly additions: Record<string, { env?: object; mounts?: object[] }> = {};
  private readonly prefix = `caravan-test-${randomBytes(4).toString('hex')}`;
  private readonly volumes = new Set<string>();

  private constructor(
    readonly manifests: Manifests,
    readonly api: ApiServer,
    readonly network,
  ) {}

  static async start(overlay: string): Promise<Cluster> {
    const manifests = new Manifests(overlay);
    const network = await new Network().start();
    const cluster = new Cluster(manifests, await ApiServer.start(manifests), network);
    const { dockerode } = (await getContainerRuntimeClient()).container;
    onRelease(async () => {
      for (const name of cluster.volumes) await dockerode.getVolume(name).remove();
      await network.stop();
    });
    return cluster;
  }

  volume(name: string): string {
    this.volumes.add(`${this.prefix}-${name}`);
    return `${this.prefix}-${name}`;
  }

  /** Starts a container, waits for nothing, and removes it after the test. */
  async launch(definition: GenericContainer) {
    const started = await definition.withWaitStrategy(noWait()).start();
    const container = await Container.withId(started.getId());
    onRelease(() => container.handle.remove({ force: true }));
    return { started, container };
  }

  async run(name: string, index = 0): Promise<Pod> {
    const { kind, spec: workload } = this.manifests.workload(name);
    const { metadata, spec } = workload.template;
    const [own] = spec.containers;
    const env = { ...this.environmentOf(own, index), ...this.additions[name]?.env };
    const expand = (arg: string): string => arg.replace(/\$\((\w+)\)/g, (_, key) => env[key]);
    const definition = new GenericContainer(IMAGE)
      .withCommand(own.args.map(expand))
      .withEnvironment(env)
      .withUser(`${spec.securityContext.runAsUser}:${spec.securityContext.runAsGroup}`)
      .withDroppedCapabilities(...own.securityContext.capabilities.drop);
    if (own.command) definition.withEntrypoint(own.command);
    const mounts = [...(this.additions[name]?.mounts ?? [])];
    for (const { name: volume, mountPath: target, readOnly } of own.volumeMounts) {
      const source = this.sourceOf(workload, volume, index);
      if (source === undefined) definition.withTmpFs({ [target]: 'rw,mode=1777' });
      else mounts.push({ source, target, mode: readOnly ? 'ro' : 'rw' });
    }
    if (kind === 'Job') {
      definition.withNetworkMode('host').withEnvironment(this.api.env);
      mounts.push({ source: mountable(this.api.serviceAccount), target: SERVICE_ACCOUNT });
    } else {
      const names = this.manifests
        .ofKind('Service')
        .filter((service) => selects({ matchLabels: service.spec.selector }, metadata.labels))
        .map((service) => service.metadata.name);
      if (workload.serviceName) names.push(`${name}-${index}.${workload.serviceName}`);
      definition.withNetwork(this.network).withNetworkAliases(...names);
    }
    const ports = (own.ports ?? []).filter((port) => port.name === 'api');
    definition.withBindMounts(mounts).withExposedPorts(...ports.map((one) => one.containerPort));
    definition['hostConfig'].ReadonlyRootfs = own.securityContext.readOnlyRootFilesystem;

    const { started, container } = await this.launch(definition);
    const address = ({ containerPort }) => `127.0.0.1:${started.getMappedPort(containerPort)}`;
    return {
      container,
      forwarded: Object.fromEntries(ports.map((port) => [port.name, address(port)])),
      passes(probe) {
        const { port, path } = own[probe].httpGet;
        const { containerPort } = own.ports.find((one) => one.name === port);
        return container.passes('caravan-probe', String(containerPort), path);
      },
      async terminate() {
        const hook = own.lifecycle?.preStop.exec.command;
        if (hook) await container.passes(...hook);
        await container.handle.stop({ t: spec.terminationGracePeriodSeconds });
        return container.exitCode();
      },
    };
  }

  private environmentOf({ env = [], envFrom = [] }, index: number): Record<string, string> {
    const fields = { "metadata.labels['apps.kubernetes.io/pod-index']": String(index) };
    const all = Object.assign(
      {},
      ...envFrom.map(
        ({ configMapRef }) => this.manifests.named('ConfigMap', configMapRef.name).data,
      ),
      ...env.map((one) => ({ [one.name]: one.value ?? fields[one.valueFrom.fieldRef.fieldPath] })),
    );
    // There is no collector here.
    return { ...all, OTEL_EXPORTER_OTLP_ENDPOINT: '' };
  }

  /** A folder or a volume, and nothing for one in memory. */
  private sourceOf(workload, name: string, index: number): string | undefined {
    if (workload.volumeClaimTemplates?.some(({ metadata }) => metadata.name === name)) {
      return this.volume(`${name}-${index}`);
    }
    const volume = workload.template.spec.volumes.find((one) => one.name === name);
    const { configMap, secret, persistentVolumeClaim: claim } = volume;
    if (configMap) return mountable(this.manifests.named('ConfigMap', configMap.name).data);
    if (secret) return mountable(this.api.filesOf(secret.secretName));
    return claim && this.volume(claim.claimName);
  }
}
