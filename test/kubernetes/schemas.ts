/**
 * What is wrong with an object by the Kubernetes schemas. Their validators let unknown fields pass,
 * so a field that the validator never looks at is taken for a mistake.
 */
export async function schemaFaults(object): Promise<string[]> {
  const { apiVersion, kind, metadata } = object;
  const { [kind]: Model } = await import(
    /* @vite-ignore */ `kubernetes-models/${apiVersion}/${kind}`
  );
  const unread = new Set<string>();
  function watched(value, path: string) {
    if (typeof value !== 'object' || value === null) return value;
    const inner = Array.isArray(value) ? [] : {};
    for (const [key, member] of Object.entries(value)) {
      const copy = watched(member, `${path}.${key}`);
      unread.add(`${path}.${key}`);
      const get = () => (unread.delete(`${path}.${key}`), copy);
      Object.defineProperty(inner, key, { get, enumerable: true });
    }
    return inner;
  }
  try {
    Model.prototype.validate.call(watched(object, `${kind}/${metadata.name}`));
  } catch (error) {
    return [`${kind}/${metadata.name}: ${error.message}`];
  }
  return [...unread].map((path) => `${path} is unknown`);
}
