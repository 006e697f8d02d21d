export function parseName(text) {
  const [firstName, ...rest] = text.trim().split(/\s+/);
  if (rest.length === 0) throw new Error('Expected a first and a last name.');
  return { firstName, lastName: rest.join(' ') };
}

export function parseAddress(text) {
  const parts = text.split(',').map((part) => part.trim());
  if (parts.length !== 3 || parts.includes('')) throw new Error('Expected number,street,city.');
  const [number, street, city] = parts;
  return { number, street, city };
}

export function parseDate(text) {
  const [day, month, year] = /^(\d\d?)\/(\d\d?)\/(\d{4})$/.exec(text.trim())?.slice(1).map(Number) ?? [];
  const date = new Date(year, month - 1, day);
  if (date.getDate() !== day || date.getMonth() !== month - 1)
    throw new Error('Expected a date as dd/MM/yyyy.');
  return date;
}

export function parseSalary(text) {
  if (!/^\d+$/.test(text.trim())) throw new Error('Expected a whole number, such as 30000.');
  return Number(text);
}
