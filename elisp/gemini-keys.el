;;; gemini-keys.el --- Find API keys  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Gemini's key is sent when the agent starts.  The agent asks for any other
;; when it needs one, since looking may ask for a passphrase.  It may run on
;; another machine, so it gets only secrets whose login is "apikey".

;;; Code:

(require 'auth-source)
(require 'subr-x)

(defconst gemini--google-host "generativelanguage.googleapis.com"
  "The host that Gemini's key is kept under.")

(defun gemini--host-key (host &optional user)
  "Return the secret that auth-source has for HOST, and for USER if given."
  ;; An entry without a login would match any.
  (when-let* ((entry (car (apply #'auth-source-search :host host
                                 (if user
                                     (list :user user :require '(:user :secret))
                                   (list :require '(:secret))))))
              (secret (plist-get entry :secret)))
    (if (functionp secret) (funcall secret) secret)))

(defun gemini--api-key ()
  "Return the key in the environment or else auth-source, unless Vertex AI is used."
  (cond ((getenv "GOOGLE_GENAI_USE_VERTEXAI") nil)
        ((not (string-empty-p (or (getenv "GEMINI_API_KEY") ""))) (getenv "GEMINI_API_KEY"))
        ((gemini--host-key gemini--google-host))))

(defun gemini--save-key (host key)
  "Save KEY for HOST through auth-source, which asks before it writes."
  (auth-source-forget-all-cached)
  (when (gemini--host-key host "apikey")
    (user-error "There is a key for %s already; change it in %s" host (car auth-sources)))
  (let* ((entry (car (auth-source-search :host host :user "apikey" :port "https" :secret key
                                         :create t :max 1)))
         (save (plist-get entry :save-function)))
    (when (functionp save) (funcall save))
    (auth-source-forget-all-cached)
    (unless (gemini--host-key host "apikey") (user-error "The key was not saved"))))

(provide 'gemini-keys)
;;; gemini-keys.el ends here
