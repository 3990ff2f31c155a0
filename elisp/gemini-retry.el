;;; gemini-retry.el --- Ask again rather than wait  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The agent's commands run in a timer, which holds up the user.  One that lacks
;; its answer signals `gemini-not-yet', and is run again in a moment.

;;; Code:

(require 'cl-lib)
(require 'jsonrpc)

(define-error 'gemini-not-yet "The answer is not there yet")

(defvar gemini--may-wait nil
  "Non-nil if a command that signals `gemini-not-yet' will be run again.")

(defvar gemini--replies nil
  "In a timer, a hash table of the command's requests to language servers.
Each has `waiting', (result . VALUE) or (error . MESSAGE).")

(defun gemini--without-waiting (function &rest args)
  "Call FUNCTION, an entry point of xref or imenu, with ARGS.
Those return their answer, so a backend has to wait for it.  In a timer,
Eglot's request is only sent, and any other backend gives way to a key."
  (if (not gemini--replies)
      (apply function args)
    (pcase (cl-letf (((symbol-function 'jsonrpc-request) #'gemini--request-once))
             (while-no-input (list (apply function args))))
      (`(,answer) answer)
      (_ (signal 'gemini-not-yet nil)))))

(defun gemini--request-once (connection method params &rest options)
  "Return the reply of CONNECTION to METHOD with PARAMS, if that has come.
The request is sent the first time.  OPTIONS are as for `jsonrpc-request'."
  (let* ((replies gemini--replies)
         (key (list (jsonrpc-name connection) method params))
         (note (lambda (kind value) (puthash key (cons kind value) replies))))
    (unless (gethash key replies)
      (puthash key 'waiting replies)
      (jsonrpc-async-request
       connection method params :deferred (plist-get options :deferred) :timeout nil
       :success-fn (apply-partially note 'result)
       :error-fn (lambda (failure) (funcall note 'error (plist-get failure :message)))))
    (pcase (gethash key replies)
      (`(result . ,value) value)
      (`(error . ,message) (error "The language server says: %s" message))
      (_ (signal 'gemini-not-yet nil)))))

(provide 'gemini-retry)
;;; gemini-retry.el ends here
