;;; gemini-lookup.el --- What the agent may look up in Emacs  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The answers to those `gemini-api-commands' that only read: xref, imenu,
;; diagnostics, and Emacs's own documentation, source and manuals.
;;
;; Nothing here reads a variable's value, or loads or visits the library that is
;; asked about.  The user's own set-up may hold passwords, so its source is not
;; given.

;;; Code:

(require 'gemini-api)
(require 'imenu)
;; Each is loaded by the time that its functions are called.
(cl-eval-when (compile) (require 'find-func) (require 'flymake) (require 'info) (require 'xref))

(defvar tags-file-name)
(defvar tags-table-list)
(declare-function eglot-current-server "ext:eglot")
(declare-function eglot-managed-p "ext:eglot")
(declare-function flycheck-get-checker-for-buffer "ext:flycheck")
(declare-function flycheck-buffer "ext:flycheck")
(declare-function flycheck-error-level "ext:flycheck")
(declare-function flycheck-error-line "ext:flycheck")
(declare-function flycheck-error-message "ext:flycheck")
(declare-function jsonrpc-name "jsonrpc" (connection) t)
(declare-function url-unhex-string "url-util")

;;;; Definitions, outlines and buffers

(defun gemini--join-lines (lines empty)
  "Return LINES as one string, or EMPTY if there are none."
  (if lines (string-join lines "\n") empty))

(defun gemini--ask-xref (method name)
  "Call the xref METHOD for NAME, which is at point."
  (let ((backend (xref-find-backend)))
    ;; These backends would run grep or ask for a tags table.  The agent can search by itself.
    (when (and gemini--deadline
               (if (eq method #'xref-backend-references)
                   (memq backend '(elisp etags))
                 (and (eq backend 'etags) (not (or tags-file-name tags-table-list)))))
      (user-error "No language server is on for this file"))
    (gemini--until-input method backend (or (xref-backend-identifier-at-point backend) name))))

(defun gemini--xref (method file line name)
  "Return the results of the xref METHOD for NAME, which is on LINE of FILE."
  (let ((root default-directory))
    (with-current-buffer (gemini--api-buffer file)
      (save-excursion
        (save-restriction
          (widen)
          (goto-char (gemini--line-position line))
          (let ((case-fold-search nil))
            (unless (or (re-search-forward (concat "\\_<" (regexp-quote name) "\\_>")
                                           (line-end-position) t)
                        (search-forward name (line-end-position) t))
              (user-error "%s is not on line %d" name line)))
          (goto-char (match-beginning 0))
          (gemini--join-lines (mapcar (lambda (item) (gemini--describe-xref item root))
                                      (seq-take (gemini--ask-xref method name) 200))
                              "Nothing was found."))))))

(defun gemini--describe-xref (item root)
  "Return the xref ITEM as a line.  Only text from inside ROOT is quoted."
  (let* ((location (xref-item-location item))
         (file (expand-file-name (xref-location-group location)))
         (inside (file-in-directory-p file root))
         (line (or (xref-location-line location)
                   (when-let* ((marker (and inside (xref-location-marker location))))
                     (with-current-buffer (marker-buffer marker) (line-number-at-pos marker t))))))
    (if inside
        (format "%s:%s: %s" (file-relative-name file root) line
                (if (gemini--secret-file-p file) "(encrypted)"
                  (string-trim (xref-item-summary item))))
      (format "%s (outside the project)" file))))

(defun gemini-api-definitions (file line name)
  "Return the definitions of NAME, which is on LINE of FILE."
  (gemini--xref #'xref-backend-definitions file line name))

(defun gemini-api-references (file line name)
  "Return the references to NAME, which is on LINE of FILE."
  (gemini--xref #'xref-backend-references file line name))

(defun gemini--outline (index indent)
  "Return the imenu INDEX as lines that begin with INDENT."
  (mapcan (lambda (entry)
            (let ((place (if (consp (cdr entry)) (cadr entry) (cdr entry))))
              (cond ((consp place)
                     (cons (concat indent (car entry))
                           (gemini--outline (cdr entry) (concat indent "  "))))
                    ((overlayp place) (gemini--outline `((,(car entry) . ,(overlay-start place)))
                                                       indent))
                    ((and (number-or-marker-p place) (> place 0))
                     (list (format "%s%s: line %d" indent (car entry)
                                   (line-number-at-pos place t)))))))
          (delq nil (copy-sequence index))))

(defun gemini-api-outline (file)
  "Return the imenu index of FILE."
  (with-current-buffer (gemini--api-buffer file)
    (gemini--join-lines (gemini--outline (save-excursion
                                           (save-restriction
                                             (widen)
                                             (gemini--until-input imenu-create-index-function)))
                                         "")
                        "The outline is empty.")))

(defun gemini-api-open-buffers ()
  "Return the project's open files, the most recently used first."
  (let ((root default-directory))
    (gemini--join-lines
     (mapcar (lambda (buffer)
               (with-current-buffer buffer
                 (format "%s:%d%s%s" (file-relative-name (gemini--true-name) root)
                         (line-number-at-pos nil t)
                         (if (buffer-modified-p) " unsaved" "")
                         (if (get-buffer-window buffer t) " visible" ""))))
             (gemini--buffers-in root))
     "No file is open.")))

;;;; Diagnostics

(defvar-local gemini--checked-tick nil
  "The `buffer-chars-modified-tick' for which we have last started the checkers.")

(defvar-local gemini--published-tick nil
  "The `buffer-chars-modified-tick' when Eglot's server last sent diagnostics.")

(defun gemini--watch-eglot ()
  "Note when Eglot's servers send diagnostics.
Eglot tells Flymake that there are none before its server has looked,
and a file must not be called clean for that."
  (gemini--add-hook 'eglot-managed-mode-hook #'gemini--watch-eglot)
  (when (fboundp 'eglot-handle-notification)
    (advice-add 'eglot-handle-notification :after #'gemini--note-published)))

(defun gemini--note-published (_server method &rest params)
  "Note a server's message METHOD with PARAMS, if that is about diagnostics."
  (when-let* (((eq method 'textDocument/publishDiagnostics))
              (path (url-unhex-string (string-remove-prefix "file://" (plist-get params :uri)))))
    (dolist (buffer (buffer-list))
      (with-current-buffer buffer
        (when (and buffer-file-name
                   (member (decode-coding-string path 'utf-8)
                           (mapcar #'file-local-name (list buffer-file-name (gemini--true-name)))))
          (setq gemini--published-tick (buffer-chars-modified-tick)))))))

(defun gemini--diagnostics ()
  "Return the current buffer's diagnostics, each (LINE SEVERITY TEXT)."
  (append
   (when (bound-and-true-p flymake-mode)
     (save-restriction
       (widen)
       (mapcar (lambda (found)
                 (list (line-number-at-pos (min (point-max) (flymake-diagnostic-beg found)))
                       (string-remove-prefix ":" (format "%s" (flymake-diagnostic-type found)))
                       (flymake-diagnostic-text found)))
               (flymake-diagnostics))))
   (mapcar (lambda (found)
             (list (flycheck-error-line found) (flycheck-error-level found)
                   (flycheck-error-message found)))
           (bound-and-true-p flycheck-current-errors))))

(defun gemini--run-checkers ()
  "Have this buffer checked, and return `done', `waiting' or nil for no checker."
  (let ((tick (buffer-chars-modified-tick))
        (flymake (bound-and-true-p flymake-mode))
        (flycheck (bound-and-true-p flycheck-mode)))
    (unless (eql gemini--checked-tick tick)
      (setq gemini--checked-tick tick)
      (when flymake (flymake-start))
      (when flycheck (flycheck-buffer)))
    (let ((running (and flymake
                        (seq-difference (flymake-running-backends) (flymake-disabled-backends))))
          (status (and flycheck (bound-and-true-p flycheck-last-status-change))))
      (cond ((or (eq status 'running)
                 (and running (seq-difference running (flymake-reporting-backends)))
                 (and (fboundp 'eglot-managed-p) (eglot-managed-p)
                      (not (eql gemini--published-tick tick))))
             'waiting)
            ((or running (eq status 'finished)) 'done)))))

(defun gemini-api-diagnostics (&optional file)
  "Return what Flymake and Flycheck say of FILE, or of all open files."
  (let* ((root default-directory)
         (is-new (and file (not (file-exists-p file)) (not (find-buffer-visiting file))))
         (buffers (cond (is-new nil) (file (list (gemini--api-buffer file)))
                        (t (gemini--buffers-in root))))
         (checkers (seq-mapcat #'gemini--list-checkers
                               (if is-new (gemini--buffers-like file root) buffers)))
         (states (mapcar (lambda (buffer)
                           (with-current-buffer buffer
                             (and (not (gemini--secret-p)) (gemini--run-checkers))))
                         buffers))
         (describe (lambda (buffer state)
                     (with-current-buffer buffer
                       (gemini--describe-diagnostics (file-relative-name (gemini--true-name) root)
                                                     state)))))
    (when (and (memq 'waiting states) (gemini--may-retry-p)) (signal 'gemini-not-yet nil))
    (concat (gemini--join-lines (apply #'append (seq-mapn describe buffers states))
                                (if is-new "The user has no such file yet." "No file is open."))
            "\nThis is about the user's text, without your proposals."
            (and checkers (format "\nEmacs checks such a file with: %s."
                                  (string-join (delete-dups checkers) ", "))))))

(defun gemini--buffers-like (file root)
  "Return the buffers of ROOT whose files have the ending of FILE."
  (seq-filter (lambda (buffer) (equal (file-name-extension (buffer-file-name buffer))
                                      (file-name-extension file)))
              (gemini--buffers-in root)))

(defun gemini--list-checkers (buffer)
  "Return the names of the programs, or else the backends, that check BUFFER."
  (with-current-buffer buffer
    (let ((name-backend
           (lambda (backend)
             (pcase backend
               ('eglot-flymake-backend
                (when-let* ((server (eglot-current-server))
                            (process (get-process (jsonrpc-name server))))
                  (file-name-nondirectory (or (car (process-command process)) "Eglot"))))
               ('python-flymake (car (bound-and-true-p python-flymake-command)))
               (_ backend)))))
      (mapcar (lambda (name) (format "%s" name))
              (remq nil `(,@(and (local-variable-p 'flymake-diagnostic-functions)
                                 (mapcar name-backend (remq t flymake-diagnostic-functions)))
                          ,(and (bound-and-true-p flycheck-mode)
                                (flycheck-get-checker-for-buffer))))))))

(defun gemini--describe-diagnostics (name state)
  "Return the lines for this buffer, called NAME, whose check is in STATE."
  (let ((found (and state (mapcar (lambda (one) (apply #'format "%s:%s: %s: %s" name one))
                                  (seq-sort-by #'car #'< (gemini--diagnostics))))))
    (pcase state
      ('done (or found (list (format "%s: checked, and there are none" name))))
      ('waiting (cons (format "%s: not checked, since its checker has not answered%s" name
                              (if found "; these may be old" ""))
                      found))
      (_ (list (format "%s: not checked, since no checker is on for it" name))))))

;;;; Emacs itself

(defun gemini--known-symbol (name)
  "Return the function or variable called NAME, or signal an error."
  (let ((symbol (intern-soft name)))
    (unless (and symbol (or (fboundp symbol) (boundp symbol) (get symbol 'variable-documentation)))
      (user-error "Emacs %s has no function or variable %s, or has not loaded it" emacs-version
                  name))
    symbol))

(defun gemini-api-describe (name)
  "Return the documentation of the function and of the variable called NAME."
  (let* ((symbol (gemini--known-symbol name))
         (obsolete (lambda (property)
                     (when-let* ((info (get symbol property)))
                       (format " (obsolete since %s: %s)" (car (last info)) (car info))))))
    (concat
     (when (fboundp symbol)
       ;; Unless it is raw, a docstring's key names would load their keymaps.
       (let* ((text (documentation symbol 'raw))
              (usage (help-split-fundoc text symbol)))
         (format "%s %s%s\n%s\n\n" (if (macrop symbol) "Macro" "Function")
                 (or (car usage) (cons symbol (help-function-arglist symbol 'preserve-names)))
                 (or (funcall obsolete 'byte-obsolete-info) "")
                 (or (if usage (cdr usage) text) "It is not documented."))))
     (when (or (boundp symbol) (get symbol 'variable-documentation))
       (format "Variable %s%s\n%s\n" symbol (or (funcall obsolete 'byte-obsolete-variable) "")
               (or (documentation-property symbol 'variable-documentation 'raw)
                   "It is not documented."))))))

(defun gemini--library-file-p (file)
  "Return non-nil if FILE is of Emacs or of an installed package."
  (let ((true (file-truename file)))
    (and (not (member true (mapcar #'file-truename (delq nil (list user-init-file early-init-file
                                                                   custom-file)))))
         (or (file-in-directory-p true (file-name-directory (locate-library "subr")))
             (string-match-p "/\\(site-lisp\\|elpa[^/]*\\|straight\\|elpaca\\)/.*/" true)))))

(defun gemini--search-definition (symbol)
  "Search this buffer for the definition of SYMBOL, and set the match data."
  (require 'find-func)
  (let ((name (regexp-quote (symbol-name symbol))))
    (seq-some (lambda (regexp) (re-search-forward (format regexp name) nil t))
              ;; Emacs's own patterns know only some definers, and not even `cl-defun'.
              (list (if (fboundp symbol) find-function-regexp find-variable-regexp)
                    "^[ \t]*([^ \n]*def[^ \n]*[ \t\n]+['(]?%s\\_>"))))

(defun gemini-api-source (name)
  "Return the definition of the function, or else the variable, called NAME."
  (let* ((symbol (gemini--known-symbol name))
         (library (or (symbol-file symbol (if (fboundp symbol) 'defun 'defvar))
                      (user-error "%s is written in C, or was not defined in a file" name)))
         (file (locate-file (file-name-sans-extension (string-remove-suffix ".gz" library))
                            load-path '(".el" ".el.gz"))))
    (cond ((not file) (user-error "The source of %s is not installed" name))
          ((file-in-directory-p file default-directory)
           (format "It is in the project's %s." (file-relative-name (file-truename file))))
          ((not (gemini--library-file-p file))
           (user-error "%s is of the user's own set-up, which is private" name))
          (t (with-temp-buffer
               (let ((inhibit-message t)) (insert-file-contents file))
               (with-syntax-table emacs-lisp-mode-syntax-table
                 (unless (gemini--search-definition symbol)
                   (user-error "%s is made by a macro in %s" name (file-name-nondirectory file)))
                 (goto-char (match-beginning 0))
                 (let ((parse-sexp-ignore-comments t))
                   (format ";; In %s\n%s" (file-name-nondirectory file)
                           (buffer-substring (point) (scan-sexps (point) 1))))))))))

(defun gemini-api-info (manual &optional topic)
  "Return the node of MANUAL that is called TOPIC, or that its index has for it."
  (require 'info)
  ;; A name with a folder, or a node in parentheses, would have Info read any file.
  (unless (and (string-match-p "\\`[[:alnum:]][[:alnum:]_+.-]*\\'" manual)
               (not (string-match-p "\\`[[:space:]]*(" (or topic ""))))
    (user-error "Give the name of a manual, such as elisp, and of a node or a topic"))
  (let ((Info-history-list nil)
        (Info-selection-hook nil)
        (inhibit-message t))
    (with-temp-buffer
      ;; Info would also look for the manual in the current folder.
      (setq default-directory data-directory)
      (delay-mode-hooks (Info-mode))
      (Info-find-node manual "Top" 'no-going-back)
      (when topic
        (condition-case nil
            (Info-find-node manual topic 'no-going-back)
          (user-error (Info-find-node manual "Top" 'no-going-back) (Info-index topic))))
      (buffer-substring-no-properties (point-min) (point-max)))))

(provide 'gemini-lookup)
;;; gemini-lookup.el ends here
