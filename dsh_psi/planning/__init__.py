"""From promises to a Plan, and the audit of one."""
