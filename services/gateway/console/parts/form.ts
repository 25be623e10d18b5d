/** Keeps a form from leaving the page, and gives its fields by name. */
export function submitted(event: Event): Record<string, string> {
  event.preventDefault();
  const fields: Record<string, string> = {};
  new FormData(event.currentTarget as HTMLFormElement).forEach((value, name) => {
    if (typeof value === 'string') fields[name] = value;
  });
  return fields;
}
