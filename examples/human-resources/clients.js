const SERVICE = 'HRService';

/** Holds the object itself, so it goes on using the first one after an undeployment. */
export function directClient(kernel) {
  const manager = kernel.getBean(SERVICE);
  return {
    call: (method, ...args) => manager[method](...args),
    get: (property) => manager[property],
    set: (property, value) => void (manager[property] = value),
  };
}

/** Holds only the name, so it always reaches whatever is deployed now. */
export function busClient({ bus }) {
  return {
    call: (method, ...args) => bus.invoke(SERVICE, method, args),
    get: (property) => bus.get(SERVICE, property),
    set: (property, value) => bus.set(SERVICE, property, value),
  };
}
