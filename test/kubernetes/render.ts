import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { findProgram } from '@caravan/platform';
import { parseAllDocuments } from 'yaml';
import { REPO_ROOT } from '../harness/resources.js';

export const KUSTOMIZE = findProgram('kustomize');

/** What `kubectl apply -k` would send for an overlay. */
export class Manifests {
  readonly all;

  constructor(overlay: string) {
    const folder = join(REPO_ROOT, 'deploy/kubernetes/overlays', overlay);
    const text = execFileSync(KUSTOMIZE, ['build', folder], { encoding: 'utf8' });
    this.all = parseAllDocuments(text).map((document) => document.toJS());
  }

  ofKind(...kinds: string[]) {
    return this.all.filter(({ kind }) => kinds.includes(kind));
  }

  named(kind: string, name: string) {
    return this.ofKind(kind).find(({ metadata }) => metadata.name === name);
  }

  get workloads() {
    return this.ofKind('Deployment', 'StatefulSet', 'Job');
  }

  workload(name: string) {
    return this.workloads.find(({ metadata }) => metadata.name === name);
  }

  /** The files that a workload finds in /etc/caravan. */
  settingsOf(name: string): Record<string, string> {
    const { volumes } = this.workload(name).spec.template.spec;
    const { configMap } = volumes.find((volume) => volume.name === 'node');
    return this.named('ConfigMap', configMap.name).data;
  }
}

export function selects({ matchLabels = {}, matchExpressions = [] }, labels): boolean {
  const holds = ({ key, operator, values }): boolean => {
    if (operator !== 'In') throw new Error(`the operator ${operator} is not understood here`);
    return values.includes(labels[key]);
  };
  const equal = Object.entries(matchLabels).every(([key, value]) => labels[key] === value);
  return equal && matchExpressions.every(holds);
}
