import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { join } from 'node:path';
import { text as textOf } from 'node:stream/consumers';
import { readText } from '@caravan/documents';
import { NegativeAnswer, UsageError } from '../exit.js';

export const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
const TIMEOUT_MS = 30_000;

export interface Secret {
  readonly metadata: {
    readonly name: string;
    readonly labels?: Readonly<Record<string, string>>;
    /** Of one that was read. The API refuses to replace any other version than this. */
    readonly resourceVersion?: string;
  };
  /** File names, and their contents in base64. */
  readonly data?: Readonly<Record<string, string>>;
}

interface Answer {
  readonly status: number;
  readonly body: string;
}

function messageIn({ status, body }: Answer): string {
  try {
    return `${status}, ${(JSON.parse(body) as { message: string }).message.trim()}`;
  } catch {
    return `HTTP status ${status}`;
  }
}

/** The Secrets of the namespace that this process runs in, as its service account. */
export class SecretsApi {
  private readonly host: string;
  private readonly port: string;
  private readonly token: string;
  private readonly ca: string;
  private readonly path: string;

  constructor(serviceAccount: string) {
    const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env;
    if (!host || !port) {
      throw new UsageError(
        '--secrets works in a Kubernetes pod, where KUBERNETES_SERVICE_HOST and _PORT are set',
      );
    }
    const read = (name: string): string => readText(join(serviceAccount, name)).trim();
    [this.host, this.port, this.token, this.ca] = [host, port, read('token'), read('ca.crt')];
    this.path = `/api/v1/namespaces/${encodeURIComponent(read('namespace'))}/secrets`;
  }

  async read(name: string): Promise<Secret | undefined> {
    const answer = await this.call('GET', `${this.path}/${name}`);
    if (answer.status === 404) return undefined;
    return JSON.parse(this.bodyOf(answer, `read the Secret ${name}`)) as Secret;
  }

  /** Creates it, or replaces the version that was read. */
  async write(secret: Secret): Promise<void> {
    const { name, resourceVersion } = secret.metadata;
    const body = JSON.stringify({ apiVersion: 'v1', kind: 'Secret', ...secret });
    const answer = await (resourceVersion === undefined
      ? this.call('POST', this.path, body)
      : this.call('PUT', `${this.path}/${name}`, body));
    if (answer.status === 409) {
      throw new NegativeAnswer(`the Secret ${name} was changed meanwhile; run this again`);
    }
    this.bodyOf(answer, `write the Secret ${name}`);
  }

  private bodyOf(answer: Answer, purpose: string): string {
    if (answer.status >= 200 && answer.status < 300) return answer.body;
    throw new NegativeAnswer(`Kubernetes would not ${purpose}: ${messageIn(answer)}`);
  }

  private async call(method: string, path: string, body?: string): Promise<Answer> {
    const { host, port, ca, token } = this;
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    try {
      const sent = request({ host, port, ca, method, path, headers, signal }).end(body);
      const [response] = (await once(sent, 'response')) as [IncomingMessage];
      return { status: response.statusCode ?? 0, body: await textOf(response) };
    } catch (cause) {
      const why = signal.aborted
        ? 'it does not answer; does a network policy let this pod reach it?'
        : (cause as Error).message;
      throw new NegativeAnswer(`cannot reach the Kubernetes API at ${host}:${port}: ${why}`, {
        cause,
      });
    }
  }
}
