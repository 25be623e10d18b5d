import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../harness/resources.js';
import { endpoint, RELAY_NODE, sinkNode, type Security } from './scenario.js';

/** A secret, in the forms that the relays read. */
export interface Secret {
  readonly bytes: Buffer;
  readonly hexFile: string;
  readonly rawFile: string;
}

/** Throwaway keys for one workload. */
export class Keys {
  private readonly folder = tempDir();
  readonly bab = this.secret('bab', 20);
  readonly bib = this.secret('bib', 48);
  readonly bcb = this.secret('bcb', 32);
  private readonly pairs = new Map<number, { pair: string; certificate: string }>();

  /** The files of a node's RSA-2048 key with its certificate, and of the certificate alone. */
  rsa(node: number): { pair: string; certificate: string } {
    const known = this.pairs.get(node);
    if (known) return known;
    const [pair, certificate] = [`${this.folder}/${node}.pem`, `${this.folder}/${node}.crt`];
    const args = [
      ...['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-subj', `/CN=node ${node}`],
      ...['-addext', `subjectAltName=URI:${endpoint(node)}`],
      ...['-addext', 'basicConstraints=CA:FALSE', '-keyout', pair, '-out', certificate],
    ];
    execFileSync('openssl', args, { stdio: 'pipe' });
    writeFileSync(pair, readFileSync(certificate), { flag: 'a' });
    this.pairs.set(node, { pair, certificate });
    return { pair, certificate };
  }

  /** What the sink needs to check what arrives. */
  sinkFiles(security: Security): string[] {
    if (security === 'pib') return [this.rsa(RELAY_NODE).certificate];
    if (security === 'pcb') return [this.rsa(sinkNode(0)).pair];
    return (security === 'bab' ? [this.bab] : [this.bib, this.bcb]).map(({ hexFile }) => hexFile);
  }

  private secret(name: string, length: number): Secret {
    const bytes = randomBytes(length);
    const [hexFile, rawFile] = [join(this.folder, `${name}.hex`), join(this.folder, `${name}.raw`)];
    writeFileSync(hexFile, bytes.toString('hex'));
    writeFileSync(rawFile, bytes);
    return { bytes, hexFile, rawFile };
  }
}
