import { once } from 'node:events';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { createAuthority, issueCertificate } from '@caravan/keys';
import { onRelease } from '../harness/resources.js';
import type { Manifests } from './render.js';

const TOKEN = 'the-token-of-the-job';

/** Stands in for the Secrets of the Kubernetes API, and grants what the rendered Role grants. */
export class ApiServer {
  readonly secrets = new Map();
  /** The names of the Secrets that were written, in order. */
  readonly written: string[] = [];
  /** Called before each write. */
  meddle: (name: string) => void = () => undefined;
  /** What a pod finds in its environment, and in the folder of its service account. */
  env: Record<string, string>;
  serviceAccount: Record<string, string>;
  private version = 0;

  private constructor(private readonly role) {}

  static async start(manifests: Manifests): Promise<ApiServer> {
    const { serviceAccountName } = manifests.workload('credentials').spec.template.spec;
    const { roleRef } = manifests
      .ofKind('RoleBinding')
      .find(({ subjects }) => subjects.some(({ name }) => name === serviceAccountName));
    const api = new ApiServer(manifests.named(roleRef.kind, roleRef.name));
    const authority = await createAuthority('cluster');
    const subject = { commonName: 'kubernetes', hosts: ['127.0.0.1'], days: 1 };
    const server = createServer(await issueCertificate(authority, subject), async (ask, reply) => {
      const [status, body] = api.answer(ask, ask.method === 'GET' ? undefined : await json(ask));
      reply.writeHead(status).end(JSON.stringify(status < 300 ? body : { message: body }));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onRelease(async () => server.close());
    const port = String((server.address() as AddressInfo).port);
    api.env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: port };
    const { namespace } = api.role.metadata;
    api.serviceAccount = { token: TOKEN, namespace, 'ca.crt': authority.cert };
    return api;
  }

  filesOf(name: string): Record<string, Buffer> {
    const entries = Object.entries<string>(this.secrets.get(name).data);
    return Object.fromEntries(entries.map(([file, text]) => [file, Buffer.from(text, 'base64')]));
  }

  put(secret) {
    const metadata = { ...secret.metadata, resourceVersion: String(++this.version) };
    this.secrets.set(metadata.name, { ...secret, metadata });
    return this.secrets.get(metadata.name);
  }

  private answer({ method, url, headers }, secret): [number, unknown] {
    if (headers.authorization !== `Bearer ${TOKEN}`) return [401, 'Unauthorized'];
    const [, namespace, named] = /^\/api\/v1\/namespaces\/([^/]+)\/secrets(?:\/(.+))?$/.exec(url);
    const verb = { GET: 'get', POST: 'create', PUT: 'update' }[method];
    const grants = ({ resources, verbs, resourceNames }): boolean =>
      resources.includes('secrets') &&
      verbs.includes(verb) &&
      (resourceNames?.includes(named) ?? true);
    if (namespace !== this.role.metadata.namespace || !this.role.rules.some(grants)) {
      return [403, `secrets "${named}" is forbidden`];
    }
    if (verb === 'get') {
      return this.secrets.has(named) ? [200, this.secrets.get(named)] : [404, 'not found'];
    }
    const { name, resourceVersion } = secret.metadata;
    this.meddle(name);
    if (this.secrets.get(name)?.metadata.resourceVersion !== resourceVersion) {
      return [409, 'conflict'];
    }
    this.written.push(name);
    return [verb === 'create' ? 201 : 200, this.put(secret)];
  }
}
