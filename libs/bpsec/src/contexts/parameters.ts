// The parameters that both contexts of RFC 9173 have, each under its own IDs.
import { describeBytes, failure, type DescribedItem, type Failure } from '@caravan/protection';
import type { Field } from '../asb.js';
import { checkParameters, numberOf, type FieldTypes } from './fields.js';
import { describeScope, receivedScope } from './scope.js';

interface Variant {
  readonly id: number;
  readonly bits: number;
}

export interface ParameterSet<V extends Variant> {
  readonly ids: { readonly variant: number; readonly wrappedKey: number; readonly scope: number };
  readonly types: FieldTypes;
  /** What the variants are of. */
  readonly family: 'SHA' | 'AES';
  readonly variants: readonly V[];
  readonly usual: V;
  nameOf(bits: number): string;
}

export function writeParameters(
  { ids }: ParameterSet<Variant>,
  variant: Variant,
  wrappedKeys: readonly Uint8Array[],
  scope: number,
): Field[] {
  const fields: Field[] = [{ id: ids.variant, value: variant.id }];
  for (const value of wrappedKeys) fields.push({ id: ids.wrappedKey, value });
  fields.push({ id: ids.scope, value: scope });
  return fields;
}

export function readParameters<V extends Variant>(
  { ids, types, family, variants, usual }: ParameterSet<V>,
  parameters: readonly Field[],
): { ok: true; variant: V; scope: number } | Failure {
  const problem = checkParameters(parameters, types);
  if (problem) return problem;
  const variantId = numberOf(parameters, ids.variant) ?? usual.id;
  const variant = variants.find(({ id }) => id === variantId);
  if (!variant) return failure('unsupported', `${family} variant ${variantId} is not known`);
  const scope = receivedScope(parameters, ids.scope);
  return typeof scope === 'number' ? { ok: true, variant, scope } : scope;
}

export function describeParameter(
  set: ParameterSet<Variant>,
  { id, value }: Field,
): DescribedItem | undefined {
  const { ids, family, variants } = set;
  if (id === ids.wrappedKey && value instanceof Uint8Array) {
    return { name: 'wrapped key', value: describeBytes(value) };
  }
  if (id === ids.scope && typeof value === 'number') {
    return { name: 'scope', value: describeScope(value) };
  }
  const variant = id === ids.variant && variants.find((known) => known.id === value);
  return variant ? { name: `${family} variant`, value: set.nameOf(variant.bits) } : undefined;
}
