export const ROOT = '/system/console';
